"""Age groups and periods, as statistical offices label them."""

import re
from collections.abc import Iterable
from math import inf, nan
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mimac.core.arrays import Floats
from mimac.reading import arrow_cells
from mimac.reading.column import Column
from mimac.reading.labels import fold
from mimac.reading.values.numerals import UNREADABLE, is_numeral, to_numbers

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_WORDS = re.compile(
    r"\b(?:aged?s?|of(?! ouder)|old)\b"
    r"|(?<![a-z])(?:years?|yrs?|y|jahren?|ans?|años?|anos?|anni|jaar|år)\b\.?"
)
_OVER = (
    r"\+|-|plus|(?:and|or|&) (?:over|older|above|more|up|later|after)|onwards?|(?:und|oder) "
    r"(?:älter|mehr)|(?:et|ou) plus|[yo] más|(?:e|ou) mais|e (?:più|oltre)|(?:of|en) ouder"
)
_OPEN = re.compile(rf"(?:y_ge|>=|≥) ?{_NUMBER}|{_NUMBER} ?(?:{_OVER})|\[{_NUMBER} ?, ?inf[)\]]")
_UNDER = re.compile(rf"(?:y_lt|<|under|less than|below|unter|moins de|menos de) ?{_NUMBER}")
_EDGES = re.compile(
    r"\[(\d+(?:\.\d+)?) ?[,;] ?(\d+(?:\.\d+)?)[)[]"
    rf"|{_NUMBER} ?(?:- ?<|to under|to <|bis unter) ?{_NUMBER}"
)
_RANGE = re.compile(rf"(?:y|de |from )?{_NUMBER} ?(?:-+|to|t|_|/|à|a|bis) ?{_NUMBER}")
_SINGLE = re.compile(rf"y?{_NUMBER}")


class LabelBounds(NamedTuple):
    """A label's two numbers. If `ambiguous`, the second may be the last year or the upper edge."""

    lower: float
    upper: float
    ambiguous: bool = False


def to_intervals(values: pa.Array, column: Column, *, periods: bool) -> tuple[Floats, Floats]:
    """Lower and upper edges: the upper is NaN for a plain number, and infinite when open.

    The lower is NaN where the cell is missing, and infinite where it cannot be read.
    """
    if arrow_cells.is_labelled(values):
        # The codes of age groups are seldom ages, while labels such as "refused" are no groups.
        values = values.field("label")
    values = arrow_cells.simplify_type(values)
    if arrow_cells.is_number(values):
        return to_numbers(values, column), np.full(len(values), nan)
    indices, text = arrow_cells.factorise(values)
    text = arrow_cells.trimmed(text, column.missing)
    lower, upper = np.full(len(text), nan), np.full(len(text), nan)
    numeric = is_numeral(text)
    lower[numeric] = to_numbers(text.filter(numeric), column)
    for index in np.flatnonzero(arrow_cells.not_null(text) & ~numeric):
        label = text[index].as_py()
        span = _parse(label)
        if span.ambiguous:
            span = span._replace(upper=_upper_edge(span, label, column, periods))
        lower[index], upper[index] = span.lower, span.upper
    return lower[indices], upper[indices]


def _numbers(match: re.Match[str]) -> list[float]:
    return [float(group.replace(",", ".")) for group in match.groups() if group]


def _parse(label: str) -> LabelBounds:
    text = " ".join(_WORDS.sub(" ", fold(label)).split())
    if text == "12-":
        # The Human Fertility Database counts births to younger girls with those at 12.
        return LabelBounds(12, nan)
    if match := _SINGLE.fullmatch(text):
        return LabelBounds(_numbers(match)[0], nan)
    if match := _OPEN.fullmatch(text):
        return LabelBounds(_numbers(match)[0], inf)
    if match := _UNDER.fullmatch(text):
        return LabelBounds(0, _numbers(match)[0])
    if match := _EDGES.fullmatch(text) or _RANGE.fullmatch(text):
        lower, upper = _numbers(match)
        ambiguous = match.re is _RANGE and lower % 1 == upper % 1 == 0
        if upper > lower or (ambiguous and upper == lower):
            return LabelBounds(lower, upper, ambiguous)
    return LabelBounds(UNREADABLE, nan)


def _all_spans(column: Column) -> frozenset[LabelBounds]:
    labels = {
        label
        for values in column.distinct_values()
        for label in arrow_cells.as_text(values).to_pylist()
    }
    return frozenset(_parse(label) for label in labels if label)


def _includes_end(span: LabelBounds, spans: Iterable[LabelBounds]) -> bool | None:
    """Whether the next band shows that `5-9` ends at 10, or that `5-10` does."""
    later = [other for other in spans if other.lower > span.lower]
    touching = [other for other in later if other.lower == span.upper]
    if any(other.upper > other.lower or span.upper - span.lower == 1 for other in touching):
        return False
    if span.upper == span.lower or any(other.lower == span.upper + 1 for other in later):
        return True
    return False if touching else None


def _conventions(column: Column) -> set[bool | None]:
    """Whether the column's labels include their last year: True, False, both or neither."""
    spans = column.decide_once(_all_spans)
    return {_includes_end(span, spans) for span in spans if span.ambiguous} - {None}


def _upper_edge(span: LabelBounds, label: str, column: Column, periods: bool) -> float:
    included = _includes_end(span, column.decide_once(_all_spans))
    if included is None and len(conventions := column.decide_once(_conventions)) == 1:
        included = next(iter(conventions))
    if included is None and periods:
        included = {0: False, 4: True}.get(int(span.upper - span.lower) % 5)
        if included is None:
            raise column.error(
                f"has the period {label!r}, which may or may not include its last year",
                mend=f"Write it as [{span.lower:g};{span.upper:g}) to leave that year out, or as "
                f"[{span.lower:g};{span.upper + 1:g}) to include it",
                setting="file",
            )
    return span.upper + (included is not False)
