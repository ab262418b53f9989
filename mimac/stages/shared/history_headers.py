"""What `check` and `cost` can know of a study's histories before they are read."""

from typing import NamedTuple

from mimac.core import files
from mimac.core.errors import InputError
from mimac.histories.layouts import Layout, open_histories
from mimac.rates.episode_source import require_dates
from mimac.stages.protocol import Context, required
from mimac.study.histories import Histories
from mimac.study.schema import Study


class Headers(NamedTuple):
    """The layout of the histories, and the number of rows in their files."""

    layout: Layout
    rows: int


def require_histories(study: Study, key: str) -> Histories:
    """The study's `[histories]`, without which the section `key` is refused."""
    if study.histories is None:
        raise InputError("This section needs histories", mend="Add [histories]", key=key)
    return study.histories


def require_dated_histories(study: Study, key: str) -> None:
    """Refuse the section `key` without histories that date every move."""
    require_dates(require_histories(study, key).layout, key)


def open_headers(context: Context) -> Headers:
    """The headers of the histories, read once for all checks."""
    if headers := context.cached(Headers):
        return headers
    study, scratch = context.study, f"{context.folder}/headers"
    try:
        layout, specs = open_histories(required(study.histories), study.variables, scratch)
        return context.cache(Headers(layout, sum(table.rows for _, table in specs)))
    finally:
        files.remove(scratch)
