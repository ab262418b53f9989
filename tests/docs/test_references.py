"""The generated pages are current, and nothing that a release promised has gone."""

import json
import re

import pytest

import mimac
from mimac.store.manifest import FORMAT
from mimac.store.registry import TABLES
from mimac.study.schema import Study
from tests.api.public import RELEASED_KEYWORDS
from tests.docs.pages import ROOT, name_of, prose
from tests.store.make_stored_run import STORED
from tools.references import PAGES, SNAPSHOT
from tools.study_keys import keys_of, sections_in
from tools.surface import surface


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_generated_page_is_current(page):
    assert page.read_text(encoding="utf-8") == PAGES[page](), "run `make docs`"


def test_nothing_public_was_removed_or_changed(today):
    promised = set(SNAPSHOT.read_text(encoding="utf-8").splitlines())
    assert {line.split()[0] for line in promised} == {"python", "command", "key", "flow", "table"}
    # tests/api/test_keywords.py checks that each of those keywords still works.
    promised -= {f"python mimac.{name} takes further keywords" for name in RELEASED_KEYWORDS}
    assert sorted(promised - today) == [], "users' programs rely on these: keep them working"


def undescribed(section, prefix=""):
    for key in keys_of(section):
        inner = list(sections_in(key.type, prefix + key.name))
        if not key.field.description and not (inner and section is Study):
            yield prefix + key.name
        for path, kind in inner:
            yield from [] if len(kind.__doc__ or "") > 10 else [path]
            yield from undescribed(kind, f"{path}.")


def test_every_section_and_key_is_described():
    assert list(undescribed(Study)) == []


def test_no_table_has_a_column_twice_or_one_without_a_meaning():
    for table in TABLES.values():
        assert len({column.name for column in table.columns if column.meaning}) == len(
            table.columns
        )


def test_the_python_page_names_every_public_name_and_member(today):
    named = set(re.findall(r"\w+", " ".join(re.findall("`.*?`", prose(ROOT / "docs/python.md")))))
    members = {line.rpartition(".")[2] for line in today if re.fullmatch(r"python \S+", line)}
    assert set(mimac.__all__) <= members
    assert sorted(members - named) == []


def test_the_outputs_page_names_all_that_a_manifest_holds():
    manifest = json.loads((STORED / f"format-{FORMAT}/manifest.json").read_text())
    keys = {
        *manifest,
        *manifest["stages"]["rates"],
        *manifest["tables"]["rates"],
        *manifest["cubes"],
    }
    assert keys <= set(re.findall("`(.*?)`", prose(ROOT / "docs/outputs.md")))
