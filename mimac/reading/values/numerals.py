"""Numbers from text, with any decimal mark and thousands separator."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mimac.core.arrays import Floats, Mask
from mimac.reading import arrow_cells
from mimac.reading.column import Column

UNREADABLE = np.inf
_GROUP_MARKS = " '’\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, with its digits in threes, in lakhs, or ungrouped."""
    mark = f"[{_OTHER_MARK[decimal]}{_GROUP_MARKS}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"
    if decimal == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    return rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


def is_numeral(text: pa.Array) -> Mask:
    """Which cells are numbers under either decimal mark."""
    return arrow_cells.matches(text, f"{_pattern('.')}|{_pattern(',')}")


def to_numbers(values: pa.Array, column: Column) -> Floats:
    """Cells as floats: NaN where missing, and infinite where they are not numbers."""
    column.refuse_recode()
    values = (
        values.cast(pa.int8())
        if pa.types.is_boolean(values.type)
        else arrow_cells.simplify_type(values)
    )
    if arrow_cells.is_number(values):
        numbers = arrow_cells.null_missing_codes(values, column.missing)
        return np.asarray(numbers.cast(pa.float64(), safe=False))
    clean = arrow_cells.cast_or_none(values, pa.float64()) if arrow_cells.is_text(values) else None
    if clean is not None and (not _has_point(values) or _decimal(column) == "."):
        return np.asarray(arrow_cells.null_missing_codes(clean, column.missing))
    indices, text = arrow_cells.factorise(values)
    return _parse(arrow_cells.trimmed(text, column.missing), column)[indices]


def _has_point(text: pa.Array) -> bool:
    offsets, data = arrow_cells.text_buffers(text)
    return bool((data[offsets[0] : offsets[-1]] == ord(".")).any())


def _parse(text: pa.Array, column: Column) -> Floats:
    decimal = _decimal(column) if arrow_cells.matches(text, ".*[.,].*").any() else "."
    fits = arrow_cells.matches(text, _pattern(decimal))
    others = text.filter(arrow_cells.not_null(text) & ~fits)
    if column.source.decimal is None and is_numeral(others).any():
        raise column.error(
            "has decimal points in some rows and decimal commas in others",
            mend="Write them all one way, or set `decimal` to have the other rows listed",
            setting="decimal",
        )
    bare = text.filter(fits)
    if arrow_cells.matches(bare, f".*[{_GROUP_MARKS}].*").any():
        bare = pc.replace_substring_regex(bare, f"[{_GROUP_MARKS}]", "")
    for old, new in (_OTHER_MARK[decimal], ""), (",", "."), ("−", "-"):
        bare = pc.replace_substring(bare, old, new)
    numbers = np.where(arrow_cells.not_null(text), UNREADABLE, np.nan)
    numbers[fits] = np.asarray(
        arrow_cells.null_missing_codes(bare.cast(pa.float64()), column.missing)
    )
    return numbers


def _decimal(column: Column) -> str:
    return column.source.decimal or column.decide_once(_find_decimal)


def _find_decimal(column: Column) -> str:
    """The mark of the column's first unambiguous numbers. `_parse` checks the rest against it."""
    ambiguous = set()
    for text in filter(arrow_cells.is_text, column.distinct_values()):
        point, comma = (arrow_cells.matches(text, _pattern(mark)) for mark in ".,")
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
        ambiguous |= {
            mark for mark in ".," if (point & arrow_cells.matches(text, f".*[{mark}].*")).any()
        }
    if all(file_slice.point_is_decimal for file_slice in column.whole_table.slices):
        ambiguous -= set() if "," in ambiguous else {"."}
    if ambiguous:
        raise column.error(
            f"has numbers like 1{min(ambiguous)}234, whose mark may be for thousands or decimals",
            mend='Set `decimal = "."` or `decimal = ","` to say which mark the decimals follow',
            setting="decimal",
        )
    return "."
