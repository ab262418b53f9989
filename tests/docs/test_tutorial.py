"""The tutorial, followed as it stands in the page, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import mimac
from tests.docs.pages import ROOT, blocks, prose

pytestmark = pytest.mark.slow


def call(arguments, folder):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=env, timeout=1200, **options
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def follow(folder):
    """Do what each block says. Gives each quoted output with what was really printed."""
    quoted, printed = [], ""
    for note, language, text in blocks(ROOT / "docs/tutorial.md"):
        match note.split(), language:
            case ["not", "run"], "sh":
                assert "pip install" in text, "only the installation has a test of its own"
            case ["write", name], _:
                (folder / name).write_text(text)
            case ["add", "to", name], _:
                (folder / name).write_text((folder / name).read_text() + text)
            case ["the", "start", "of", name], _:
                assert (folder / name).read_text().startswith(text)
            case [], "sh":
                printed = "".join(call(["-m", *shlex.split(line)], folder) for line in words(text))
            case [], "python":
                printed = call(["-c", text], folder)
            case [], "text":
                quoted.append((text, printed))
            case _:
                pytest.fail(f"nothing says what to do with this block:\n{text}")
    return quoted


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    return folder, follow(folder)


def test_it_prints_the_figures_that_the_page_quotes(followed):
    _, quoted = followed
    assert len(quoted) == 5
    for text, printed in quoted:
        assert set(words(text)) <= set(words(printed)), printed


def test_it_warns_of_nothing_and_leaves_the_files_that_the_page_names(followed):
    folder, _ = followed
    assert mimac.open(folder / "results").warnings == []
    named = re.findall(r"`((?:results|demo)[/.][\w./]+)`", prose(ROOT / "docs/tutorial.md"))
    assert len(named) > 4
    assert [name for name in named if not (folder / name).exists()] == []


def test_the_snippets_of_the_python_page_run_there(followed):
    folder, _ = followed
    script = "".join(block.text for block in blocks(ROOT / "docs/python.md"))
    checks = "print(results.tables['rates']['events'].sum(), len(survival.summary))"
    moves = pd.read_csv(folder / "demo/synthetic/register.csv")["to"].count()
    assert [*map(float, call(["-c", script + checks], folder).split()[-2:])] == [moves, 2]
    assert (folder / "survival.png").read_bytes().startswith(b"\x89PNG")


def test_the_outputs_page_names_the_demo_s_files_and_cubes(followed):
    folder, _ = followed
    manifest = mimac.open(folder / "demo").manifest
    written = {"".join(path.partition("/")[:2]) for path in manifest["files"]}
    written = {name.replace(".zarr/", ".zarr") for name in written} | {
        *manifest,
        *manifest["cubes"],
    }
    assert written <= set(re.findall("`(.*?)`", prose(ROOT / "docs/outputs.md")))
