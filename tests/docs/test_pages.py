"""The manual's links lead somewhere, and its snippets fit the product."""

import ast
import re
import shlex
import tomllib

import pytest
from pydantic import ValidationError

import mimac
from mimac.cli.main import build_parser
from mimac.study.schema import Study
from tests.docs.pages import PAGES, ROOT, blocks, name_of, prose
from tools.markdown import anchor

every_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def links(page):
    return re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))


def target_of(page, link):
    path = link.partition("#")[0]
    return (page.parent / path).resolve() if path else page


def resolves(page, link):
    target, fragment = target_of(page, link), link.partition("#")[2]
    if not fragment or not target.is_file():
        return target.exists()
    return fragment in map(anchor, re.findall(r"^#+ (.*)", prose(target), re.M))


def faults_in(snippet):
    """What the schema refuses. A snippet may leave out keys that a whole study needs."""
    try:
        Study.model_validate(tomllib.loads(snippet))
    except ValidationError as error:
        return [
            (fault["loc"], fault["msg"]) for fault in error.errors() if fault["type"] != "missing"
        ]
    return []


@every_page
def test_relative_links_resolve(page):
    assert [link for link in links(page) if not resolves(page, link)] == []


def test_every_page_can_be_reached_from_the_readme():
    reached, waiting = set(), [ROOT / "README.md"]
    while waiting:
        page = waiting.pop()
        reached.add(page)
        waiting += {target_of(page, link) for link in links(page)} & set(PAGES) - reached
    assert [name_of(page) for page in PAGES if page not in reached] == []


@every_page
def test_toml_snippets_fit_the_schema(page):
    snippets = [block.text for block in blocks(page) if block.language == "toml"]
    assert [fault for snippet in snippets for fault in faults_in(snippet)] == []


@every_page
def test_python_snippets_parse_and_use_public_names(page):
    for block in blocks(page):
        if block.language == "python":
            ast.parse(block.text)
            assert set(re.findall(r"\bmimac\.(\w+)", block.text)) <= set(dir(mimac))


@every_page
def test_commands_are_ones_that_mimac_and_make_take(page):
    makefile = (ROOT / "Makefile").read_text()
    scripts = [block.text for block in blocks(page) if block.language == "sh"]
    for line in "".join(scripts).replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["mimac", *arguments] if not arguments[0].startswith("--"):
                assert build_parser().parse_args(arguments).action.__name__ == arguments[0]
            case ["make", target, *_]:
                assert re.search(rf"(^|\s){target}(:|\s)", makefile), target


def test_the_checks_find_a_dead_link_and_an_unknown_key():
    page = ROOT / "docs/outputs.md"
    assert resolves(page, "study-file.md#life_table")
    assert not resolves(page, "study-file.md#life_tables")
    assert not resolves(page, "nowhere.md")
    assert faults_in("[events.death]\nexit = true\nrates = { estimate = true, outsid = 'zero' }")
    assert faults_in("[projection]\nstart = 2025\nto = 2030")
