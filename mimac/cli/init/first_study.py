"""`mimac init`: look at a table, and draft a commented study for it."""

import os
import posixpath
import warnings
from pathlib import Path
from typing import Any

from mimac.cli.init.draft import Draft
from mimac.cli.init.histories_study import write_histories
from mimac.cli.init.layout_detection import find_layout
from mimac.cli.init.population_or_rates import write_life_table, write_projection
from mimac.cli.init.sample import Sample
from mimac.core.errors import InputError, MimacWarning
from mimac.core.files import exists, is_remote, locate, write_bytes
from mimac.reading.table import open_table
from mimac.study.keys import section_of
from mimac.study.source import Source, redact_url


def write_study(
    file: str | Path,
    study: str | Path,
    *,
    time_unit: str | None = None,
    censored: str | None = None,
    **format_keys: Any,
) -> tuple[str, list[str]]:
    """Write a study for `file`, and give its path and the guesses that need checking.

    `study` is a new file, or a folder. `format_keys` say how to read the table, as `sheet` does.
    `time_unit` and `censored` supply what the table does not show.
    """
    target = os.fspath(study)
    if not target.endswith(".toml"):
        target = posixpath.join(target, "study.toml")
    if exists(target):
        raise InputError("There is a study already", mend="Name a new one with --out", file=target)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MimacWarning)
        draft = Draft(time_unit, censored)
        _fill(draft, locate(file), posixpath.dirname(locate(target)), format_keys)
    try:
        write_bytes(target, draft.text().encode())
    except OSError:
        raise InputError("It cannot be written", mend="Try another --out", file=target) from None
    warned = {str(warning.message): None for warning in caught if warning.category is MimacWarning}
    return target, [*warned, *draft.guesses]


def _fill(draft: Draft, url: str, study_folder: str, format_keys: dict[str, Any]) -> None:
    source = {key: value for key, value in format_keys.items() if value is not None}
    sample = Sample(open_table(section_of(Source, {"file": url} | source)))
    source = {"file": _relative_path(url, study_folder)} | source
    draft.comment("Drafted by `mimac init`. Read each line marked Check, then try `mimac check`.")
    draft.set("title", f"A first study of {redact_url(url).rpartition('/')[2]}")
    draft.set("seed", 1)
    if layout := find_layout(sample):
        draft.section("histories", "Life histories. The other columns are attributes.")
        for key, value in source.items():
            draft.set(key, value)
        write_histories(draft, sample, *layout)
    elif not write_life_table(draft, sample, source):
        write_projection(draft, sample, source)
    written = draft.keys.get("histories", {})
    for option, answer, key, what in (
        ("--time-unit", draft.time_unit, "time_unit", "ages or durations"),
        ("--censored", draft.censored, "recode", "a single status"),
    ):
        if answer and key not in written:
            problem = f"The table was not recognised as histories with {what}"
            raise InputError(problem, mend=f"Leave out {option}", file=sample.table.name)


def _relative_path(url: str, folder: str) -> str:
    """A path that survives moving the study with its data, if the two are in nearby folders."""
    if is_remote(url) or is_remote(folder) or Path(url).anchor != Path(folder).anchor:
        return url
    relative = Path(os.path.relpath(url, folder))
    return url if relative.parts.count("..") > 2 else relative.as_posix()
