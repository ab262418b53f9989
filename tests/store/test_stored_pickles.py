"""Objects that the first release pickled still load, and give the values that they gave then."""

import json
import lzma
import pickle

import pandas as pd
import pytest

import mimac
from tests.store.make_stored_run import STORED as STORED_RUNS
from tests.store.stored_pickles.make import FOLDER, VALUES, values_of

STORED = json.loads(lzma.decompress(VALUES.read_bytes()))


def load(name):
    return pickle.loads(lzma.decompress((FOLDER / f"{name}.pickle.xz").read_bytes()))


@pytest.mark.parametrize("name", STORED)
def test_a_stored_pickle_gives_its_values(name):
    item = load(name)
    values = values_of(item)
    assert repr(item)
    for quantity, columns in STORED[name].items():
        for column, expected in columns.items():
            if all(isinstance(value, float) for value in expected):
                expected = pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True)
            assert values[quantity][column] == expected, (quantity, column)


def test_stored_errors_and_studies_are_of_the_public_classes():
    assert isinstance(load("input_error"), mimac.InputError)
    assert isinstance(load("run_error"), mimac.RunError)
    study = load("study")
    assert mimac.load_study(study) is study


def test_stored_results_read_their_tables_and_cubes(monkeypatch):
    monkeypatch.chdir(STORED_RUNS)
    results, opened = load("results"), mimac.open("format-1")
    for name, table in opened.tables.items():
        pd.testing.assert_frame_equal(results.tables[name], table)
    assert results.cubes["rates"].identical(opened.cubes["rates"])


def test_the_classes_in_pickled_figures_keep_their_names():
    """A whole figure is not stored, since only the matplotlib that pickled it can load it."""
    figure = pickle.loads(b"cmimac.report.canvas\nNotebookFigure\n.")
    formatter = pickle.loads(b"cmimac.report.axes\nPlain\n.")
    restored = formatter.__new__(formatter)
    vars(restored).update(_factor=100, _suffix="%", _signed=True)
    assert restored(0.25) == "25%"
    assert figure()._repr_png_().startswith(b"\x89PNG")
