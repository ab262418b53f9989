import json
import warnings

import pytest
import xarray as xr

import mimac
from tests.store.helpers import publish


def test_cubes_open_in_plain_xarray_and_keep_their_labels(tmp_path):
    publish(tmp_path, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert xr.open_datatree(tmp_path / "results.zarr")["rates/rate"].values.tolist() == [1, 1]
    assert mimac.open(tmp_path).cubes["rates"]["a/b"].values.tolist() == ["NA", "01"]


def test_the_notebook_display_lists_the_contents_and_escapes_labels(tmp_path):
    publish(tmp_path, 1, title="<script>")
    results = mimac.open(tmp_path)
    assert "<script>" not in results._repr_html_()
    assert results._repr_html_().count("&lt;script&gt;") == 3
    assert "tables['rates']: 1 rows of rate" in repr(results)
    with pytest.raises(KeyError, match="common"):
        results.tables["nothing"]


def test_two_runs_are_never_mixed(tmp_path):
    publish(tmp_path, 1)
    opened = mimac.open(tmp_path)
    publish(tmp_path, 2)
    for part in (opened.tables, opened.cubes):
        with pytest.raises(mimac.InputError, match="no longer what the run wrote"):
            part["rates"]


def test_a_lost_chunk_is_not_filled_in(tmp_path):
    publish(tmp_path, 1)
    (tmp_path / "results.zarr/rates/rate/0").unlink()
    with pytest.raises(mimac.InputError, match="no longer"):
        mimac.open(tmp_path).cubes["rates"]


def test_a_newer_format_is_refused(tmp_path):
    publish(tmp_path, 1)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(mimac.InputError, match="Upgrade mimac"):
        mimac.open(tmp_path)
