"""The page on the architecture matches the folders."""

import re
import tomllib

import pytest

from tests.docs.pages import PAGES, ROOT, prose

PAGE = ROOT / "docs/architecture.md"


def in_the_tables(pattern):
    cells = re.findall(r"^\| (.*?) \|", prose(PAGE), re.M)
    return [re.findall(pattern, cell) for cell in cells if re.search(pattern, cell)]


def test_the_package_s_folders_are_listed_in_the_order_of_the_import_layers():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = [name for layer in contract["contracts"][0]["layers"] for name in layer.split(" | ")]
    assert [name for row in in_the_tables(r"`mimac/(\w+)(?:/|\.py)`") for name in row] == layers
    assert set(layers) >= {path.parent.name for path in ROOT.glob("mimac/*/__init__.py")}


def test_every_top_folder_is_named():
    ignored = {".git/", *(ROOT / ".gitignore").read_text().split()}
    folders = {f"{path.name}/" for path in ROOT.iterdir() if path.is_dir()}
    visible = {name for name in folders - ignored if name == ".ci/" or name[0] != "."}
    assert {name for row in in_the_tables(r"`([\w.]+/)`") for name in row} == visible


@pytest.mark.parametrize("page", [PAGE, ROOT / "docs/contributing.md"], ids=lambda page: page.name)
def test_every_path_named_exists(page):
    paths = re.findall(r"`([\w.]+/[\w./-]*)`", prose(page))
    assert len(paths) > 10
    assert [path for path in paths if "NAME" not in path and not (ROOT / path).exists()] == []


def test_every_test_that_is_named_exists():
    text = "".join(page.read_text(encoding="utf-8") for page in [ROOT / "Makefile", *PAGES])
    paths = set(re.findall(r"\btests/[\w/]+(?:\.py)?", text))
    assert [path for path in paths if not list(ROOT.glob(f"{path.rstrip('/')}*"))] == []
    files = {path.name for path in ROOT.glob("tests/**/test_*.py")}
    assert set(re.findall(r"\btest_\w+\.py", text)) <= files
