import tomllib
from importlib import metadata

from packaging.requirements import Requirement

from mimac.store.manifest import versions
from tests.orchestration.helpers import ROOT

RELEASED_KEYS = {"mimac", "source", "python", "numpy", "scipy", "numba", "pandas", "pyarrow"}
RELEASED_KEYS |= {"xarray", "zarr", "dask", "prefect"}


def test_versions_include_every_dependency_and_reader_and_no_tool():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["formats"]
    names = {Requirement(line).name for line in declared}
    assert {name: metadata.version(name) for name in names}.items() <= versions().items()
    assert RELEASED_KEYS | {"statsmodels", "formulaic", "pyreadstat"} <= versions().keys()
    assert not {"pytest", "s3fs"} & versions().keys()


def test_a_reader_that_is_not_installed_is_left_out(monkeypatch):
    declared = ["numpy>=2", "not-installed>=1; extra == 'formats'"]
    monkeypatch.setattr(metadata, "requires", lambda name: declared)
    assert list(versions()) == ["mimac", "source", "python", "numpy"]


def test_a_source_tree_that_is_not_installed_records_every_library(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    assert RELEASED_KEYS | {"statsmodels", "formulaic"} <= versions().keys()
