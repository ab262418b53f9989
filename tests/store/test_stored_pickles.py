"""Objects that the first release pickled still load, and give the values that they gave then."""

import json
import lzma
import pickle

import pytest

import mimac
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
