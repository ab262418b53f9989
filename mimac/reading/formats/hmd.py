"""The text layout of the Human Mortality and Fertility Databases, as a long table."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mimac.reading.formats.headers import Dialect
from mimac.reading.formats.request import OpenRequest
from mimac.reading.labels import fold
from mimac.reading.slices import OpenedFile, Slice

_KEYS = ("code", "year", "age", "cohort")
_SEXES = ("female", "male")


def is_hmd_layout(dialect: Dialect) -> bool:
    """Aligned columns that begin with the year or the cohort, and then the age."""
    names = [fold(name) for name in dialect.header if fold(name) != "code"]
    return dialect.delimiter is None and names[:2] in (["year", "age"], ["cohort", "age"])


def as_long_table(opened: OpenedFile, title: str, request: OpenRequest) -> OpenedFile:
    """One row for each sex, without the total, and with the values under mimac's name."""
    names = [fold(name) for name in opened.header]
    asked = {fold(name) for name in request.source.columns.values()}
    keys = [name for name in names if name in _KEYS]
    by_sex = set(_SEXES) <= set(names) and asked.isdisjoint([*_SEXES, "total"])
    if by_sex:
        values = [*_SEXES]
    else:
        others = [name for name in names if name not in _KEYS]
        values = [name for name in others if name in (asked & set(others) or {"mx"})] or others
    if not by_sex and len(values) != 1:
        return OpenedFile(opened.header, opened.split, {"period": "year"})
    measure = _measure(title, values[0])
    header = [*keys, *(["sex"] if by_sex else []), measure]
    aliases = {"period": "year", "value": measure} | ({} if by_sex else {values[0]: measure})
    if measure == "value":
        aliases |= {"rate": measure, "count": measure}

    def split() -> Iterator[Slice]:
        for part in opened.split():
            columns, numbers = part.load([names.index(name) for name in [*keys, *values]])
            table = dict(zip([*keys, *values], (c.combine_chunks() for c in columns), strict=True))
            rows = part.first_row + np.arange(part.rows) if numbers is None else numbers
            kept = np.arange(part.rows)
            if "year" in table:
                # Where borders changed, a year comes twice: `1959-` before, and `1959+` after.
                kept = kept[~np.asarray(pc.ends_with(table["year"], "-"))]
                table["year"] = pc.utf8_rtrim(table["year"], "+")
            repeated = np.tile(kept, len(values))
            long = [table[name].take(repeated) for name in keys]
            long += [pa.array(np.repeat(values, len(kept)))] if by_sex else []
            long.append(pa.concat_arrays([table[name].take(kept) for name in values]))
            yield request.spool.store_columns(long, part.first_row, rows[repeated])

    return OpenedFile(header, split, aliases)


def _measure(title: str, name: str) -> str:
    """`rate` or `count` where the file says which, so that one is not read as the other."""
    if name in ("mx", "asfr") or (
        name in (*_SEXES, "total") and re.search(r"(?i)\brates?\b", title)
    ):
        return "rate"
    if re.search(r"(?i)\b(population|deaths|births?|exposures?)\b", title) and "rate" not in title:
        return "count"
    return "value"
