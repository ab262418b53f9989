"""Result cubes as groups of one zarr store."""

import re
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any
from urllib.parse import unquote

import fsspec
import xarray as xr

from mimac.core import files


def write_cubes(url: str, cubes: Mapping[str, xr.Dataset]) -> None:
    """Write every cube, so that plain `xarray.open_datatree` opens them without a warning."""
    storable = {name: _plain_text(_renamed(cube, _file_name)) for name, cube in cubes.items()}
    tree = xr.DataTree.from_dict({_group(name): cube for name, cube in storable.items()})
    # Unlike format 3, format 2 specifies both text and consolidated metadata, and R reads it.
    write = partial(tree.to_zarr, mode="w", zarr_format=2, consolidated=True)
    if not files.is_remote(url):
        write(url)
        return
    # zarr makes about ten requests for each file that it writes, so write locally and upload.
    with tempfile.TemporaryDirectory() as scratch:
        write(scratch)
        system, path = fsspec.core.url_to_fs(url)
        names = files.sizes(scratch)
        system.put([f"{scratch}/{name}" for name in names], [f"{path}/{name}" for name in names])


def read_cube(url: str, name: str) -> xr.Dataset:
    """One cube, in memory."""
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "chunks": None}
    with xr.open_zarr(url, group=_group(name), zarr_format=2, **options) as cube:
        return _plain_text(_renamed(cube.load(), unquote))


def _plain_text(cube: xr.Dataset) -> xr.Dataset:
    """Labels as Python strings, of any length."""
    cube = cube.drop_encoding()
    for name, variable in list(cube.variables.items()):
        if variable.dtype.kind not in "biufMm":
            cube[name] = (variable.dims, variable.to_numpy().astype(object), variable.attrs)
    return cube


def _renamed(cube: xr.Dataset, rename: Callable[[str], str]) -> xr.Dataset:
    names = {str(name) for name in (*cube.variables, *cube.dims)}
    return cube.rename({name: rename(name) for name in names if rename(name) != name})


def _group(name: str) -> str:
    return "/".join(_file_name(part) for part in name.split("/") if part)


def _file_name(name: str) -> str:
    """Escape a name for use as a folder: zarr makes one for each variable and model."""
    return re.sub(r'^\.|[%/\\:*?"<>|\[\]\x00-\x1f]', lambda match: f"%{ord(match[0]):02X}", name)
