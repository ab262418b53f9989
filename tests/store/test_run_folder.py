import errno
import itertools
import os
import shutil

import pytest

import mimac
from mimac.core.failure import RunError
from mimac.store.lock import lock_folder
from tests.store.helpers import publish, values_in


class Killed(BaseException):
    pass


def failing_from(monkeypatch, step, error):
    """From the `step`-th change to the disk on, every change fails, clean-ups included."""
    count = itertools.count()

    def guard(change):
        def guarded(*arguments, **options):
            # zarr's writes to staging come from other threads, and all count as one step.
            if "staging/results.zarr" in str(arguments[-1]) or next(count) < step:
                return change(*arguments, **options)
            raise error

        return guarded

    for name in ("replace", "link", "unlink", "remove"):
        monkeypatch.setattr(os, name, guard(getattr(os, name)))


@pytest.mark.slow
@pytest.mark.parametrize("error", [Killed(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_rerun_interrupted_at_any_step_leaves_one_whole_run(tmp_path, monkeypatch, error):
    publish(tmp_path / "first", 1, table="old")
    (tmp_path / "first/tables/mine.csv").write_text("mine")
    seen = []
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "first", tmp_path / str(step))
        with monkeypatch.context() as patch:
            failing_from(patch, step, error)
            try:
                publish(out, 2, table="new")
                break
            except type(error):
                pass
        (value,) = values_in(mimac.open(out))
        seen.append(value)
        if step % 4 == 0:
            publish(out, 3)
            assert values_in(mimac.open(out)) == {3}
            assert {file.stem for file in out.glob("tables/*.csv")} == {"common", "mine", "rates"}
    assert seen == sorted(seen)
    assert set(seen) == {1, 2}


def test_a_first_run_that_was_interrupted_leaves_no_results(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        failing_from(patch, 3, Killed())
        publish(tmp_path, 1)
    assert os.listdir(tmp_path) == [".mimac"]
    with pytest.raises(mimac.InputError, match="no finished run"):
        mimac.open(tmp_path)


@pytest.mark.parametrize(
    "path", ["manifest.json", "report.html", "results.zarr/x", "tables/common.csv"]
)
def test_a_file_of_the_users_is_never_written_over(tmp_path, path):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("{}")
    for _ in range(2):
        with pytest.raises(mimac.InputError, match="did not write this"):
            publish(tmp_path, 1)
    assert (tmp_path / path).read_text() == "{}"


def test_files_beside_the_results_survive_a_rerun(tmp_path):
    publish(tmp_path, 1, table="old")
    mine = [tmp_path / path for path in ("notes.txt", "tables/mine.csv", "results.zarr/notes")]
    for file in mine:
        file.write_text("mine")
    publish(tmp_path, 2)
    assert [file.read_text() for file in mine] == ["mine"] * 3
    assert not (tmp_path / "tables/old.csv").exists()


def test_earlier_results_can_be_kept(tmp_path):
    for value in (1, 2, 3):
        publish(tmp_path, value, keep_earlier=True)
    kept = [values_in(mimac.open(folder)) for folder in sorted((tmp_path / "earlier").iterdir())]
    assert kept == [{1}, {2}]


def test_a_folder_takes_one_run_at_a_time(tmp_path):
    first = lock_folder(str(tmp_path))
    with pytest.raises(RunError, match="Another run"):
        lock_folder(str(tmp_path))
    first.release()
    lock_folder(str(tmp_path)).release()
