"""Build a study's assumptions without the rest of a run."""

import textwrap

from mimac.stages import assumptions
from mimac.stages.runner import Runner
from mimac.stages.stage import Context
from mimac.study.load import load_study


def context_of(study, folder, upstream=None):
    return Context(load_study(study), Runner(), str(folder), upstream or {})


def assumptions_of(study, folder):
    """`Assumptions` from a study file. The people are kept in `folder`."""
    return assumptions.run(context_of(study, folder)).product


def write_study(folder, study, **tables):
    """Write `study.toml` and one CSV for each keyword, whose rows may be split by `|`."""
    for name, text in tables.items():
        rows = [row.strip() for row in text.strip().replace("|", "\n").splitlines()]
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    path = folder / "study.toml"
    path.write_text(textwrap.dedent(study), encoding="utf-8")
    return path
