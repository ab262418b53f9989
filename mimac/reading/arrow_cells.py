"""Operations on Arrow arrays of cells, shared by the formats and the conversions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mimac.core.arrays import Floats, Integers, Mask

MISSING_LABELS = ("NA", ".", "N/A", "n/a", "#N/A", "NULL", "NaN", "nan", "<NA>", r"\N")
MISSING_VALUES = (*MISSING_LABELS, "na", "n.a.", "null", "None", "NaT", "..", "...", ":", "-")
SPACES = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff"


def is_text(cells: pa.Array) -> bool:
    """Whether the cells are strings."""
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def is_number(cells: pa.Array) -> bool:
    """Whether the cells are integers or floats."""
    return pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)


def is_date(cells: pa.Array) -> bool:
    """Whether the cells are dates, with or without a time."""
    return pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type)


def with_labels(codes: pa.Array, labels: Mapping[Any, str]) -> pa.Array:
    """A column with value labels. A code that has none is its own label."""
    indices, values = factorise(codes)
    written = zip(values.to_pylist(), as_text(values).to_pylist(), strict=True)
    names = pa.array([labels.get(code, text) for code, text in written], pa.string())
    return pa.StructArray.from_arrays([codes, names.take(indices)], names=["code", "label"])


def timestamps(seconds: Floats, zone: str | None = None) -> pa.Array:
    """Seconds since 1970 as dates with a time, null where they are not finite."""
    known = np.isfinite(seconds)
    whole = np.rint(np.where(known, seconds, 0).clip(-1e15, 1e15)).astype(np.int64)
    return pa.array(whole, pa.timestamp("s", zone), mask=~known)


def is_labelled(cells: pa.Array) -> bool:
    """Whether `with_labels` made the column."""
    return pa.types.is_struct(cells.type) and cells.type.names == ["code", "label"]


def simplify_type(cells: pa.Array) -> pa.Array:
    """Numbers, dates, text or a dictionary of text, whatever type the file used."""
    if is_labelled(cells):
        return simplify_type(cells.field("code"))
    if pa.types.is_dictionary(cells.type):
        return cells if is_text(cells.dictionary) else simplify_type(cells.dictionary_decode())
    if is_text(cells) or is_date(cells) or is_number(cells):
        return cells
    if pa.types.is_decimal(cells.type) and cells.type.scale > 0:
        return cells.cast(pa.string()).cast(pa.float64())
    return cells.cast(pa.string())


def factorise(cells: pa.Array) -> tuple[NDArray[np.integer], pa.Array]:
    """Indices, and the distinct cells that they point to. The last of these is a null."""
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    values = pa.concat_arrays([coded.dictionary, pa.nulls(1, coded.dictionary.type)])
    return _fill_null_indices(coded.indices, len(coded.dictionary)), values


def _fill_null_indices(indices: pa.Array, null: int) -> NDArray[np.integer]:
    """As `fill_null`, but without branches: several times faster where nulls are scattered."""
    if not indices.null_count:
        return indices.to_numpy()
    if null > np.iinfo(indices.type.to_pandas_dtype()).max:
        indices = indices.cast(pa.int32())
    (bits, data), end = indices.buffers(), indices.offset + len(indices)
    valid = np.unpackbits(np.frombuffer(bits, np.uint8), count=end, bitorder="little")
    filled = np.frombuffer(data, indices.type.to_pandas_dtype(), end)[indices.offset :] - null
    filled *= valid[indices.offset :].view(np.int8 if filled.dtype.kind == "i" else np.uint8)
    filled += null
    return filled


def as_text(cells: pa.Array) -> pa.Array:
    """Any cells as strings."""
    cells = simplify_type(cells)
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    return cells.cast(pa.string())


def trimmed(cells: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Text without spaces around it, and null where it is blank or stands for a missing value."""
    text = pc.utf8_trim(as_text(cells), SPACES)
    absent = pc.is_in(text, pa.array(["", *missing], pa.string()))
    return pc.if_else(absent, None, text)


def null_missing_codes(numbers: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Numeric cells, null where a code such as `-9` stands for a missing value."""
    codes = [float(code) for code in missing if code.lstrip("-").replace(".", "", 1).isdigit()]
    if not codes:
        return numbers
    # In single precision, which is Stata's default, 999.9 is another number.
    kind = pa.float32() if pa.types.is_float32(numbers.type) else pa.float64()
    absent = pc.is_in(numbers.cast(kind, safe=False), pa.array(codes, kind))
    return pc.if_else(absent, None, numbers)


def matches(text: pa.Array, pattern: str) -> Mask:
    """Which cells match `pattern` in full."""
    matched = pc.match_substring_regex(text, f"^(?:{pattern})$")
    return np.asarray(matched.fill_null(False))


def not_null(cells: pa.Array) -> Mask:
    """Which cells are not null."""
    return np.asarray(cells.is_valid())


def text_buffers(text: pa.Array) -> tuple[Integers, NDArray[np.uint8]]:
    """The offsets and bytes of strings. Cell `i` is `bytes[offsets[i]:offsets[i + 1]]`."""
    wide = text.cast(pa.large_string())
    _, offsets, data = wide.buffers()
    ends = np.frombuffer(offsets, np.int64)[wide.offset : wide.offset + len(wide) + 1]
    return ends, np.frombuffer(data or b"", np.uint8)


def cast_or_none(text: pa.Array, to: pa.DataType) -> pa.Array | None:
    """Text cast to the type `to`, or None. A few cells are tried first, since failing is slow."""
    try:
        text[:64].cast(to)
        return text.cast(to)
    except pa.ArrowInvalid:
        return None
