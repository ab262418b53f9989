"""Persons' ids as hashed 64-bit keys, the same from every format."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mimac.core.arrays import Integers
from mimac.core.draws import derive, mix
from mimac.core.jit import kernel
from mimac.reading import arrow_cells
from mimac.reading.column import Column

ABSENT, ROUNDED = 1, 2
_SALT = np.uint64(0x6D696D6163206964)
_ZERO, _POINT, _COMMA, _MINUS, _PLUS = b"0.,-+"


def to_keys(values: pa.Array, column: Column) -> tuple[NDArray[np.uint64], NDArray[np.int8]]:
    """Each id's key, and whether it is `ABSENT`, `ROUNDED` or valid (0)."""
    values = arrow_cells.simplify_type(values)
    if pa.types.is_dictionary(values.type):
        indices, text = arrow_cells.factorise(values)
        keys, status = to_keys(text, column)
        return keys[indices], status[indices]
    if pa.types.is_integer(values.type):
        values = arrow_cells.null_missing_codes(values, column.missing)
        return _number_keys(values.fill_null(0).to_numpy()), _absent(values)
    if pa.types.is_floating(values.type):
        return _float_keys(arrow_cells.null_missing_codes(values, column.missing))
    return _keys_from_text(arrow_cells.trimmed(values, column.missing))


def _absent(values: pa.Array) -> NDArray[np.int8]:
    return (~arrow_cells.not_null(values)).astype(np.int8)


def _float_keys(values: pa.Array) -> tuple[NDArray[np.uint64], NDArray[np.int8]]:
    numbers = np.asarray(values)
    exact = np.abs(numbers) < 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
    whole = np.where(exact, numbers, 0).astype(np.int64)
    keys = _number_keys(whole)
    fractional = exact & (whole != numbers)
    if fractional.any():
        keys[fractional] = _keys_from_text(arrow_cells.as_text(values.filter(fractional)))[0]
    return keys, np.where(exact, 0, np.where(np.isnan(numbers), ABSENT, ROUNDED)).astype(np.int8)


def _keys_from_text(text: pa.Array) -> tuple[NDArray[np.uint64], NDArray[np.int8]]:
    offsets, data = arrow_cells.text_buffers(text)
    keys, status = _hash_text(offsets, data), _absent(text)
    if (data == _PLUS).any():
        # R writes 100000 as 1e+05 and loses nothing. Spreadsheets write 1.23457E+11, and do.
        short = arrow_cells.matches(text, r"\d(?:[.,]\d+)?e\+(?:0\d|1[0-4])")
        numbers = pc.replace_substring(text.filter(short), ",", ".").cast(pa.float64())
        keys[short] = _number_keys(np.rint(np.asarray(numbers)).astype(np.int64))
        status[arrow_cells.matches(text, r"\d(?:[.,]\d+)?[eE]\+\d+") & ~short] = ROUNDED
    return keys, status


@kernel
def _number_keys(numbers: Any) -> NDArray[np.uint64]:
    keys = np.empty(len(numbers), np.uint64)
    for row in range(len(numbers)):
        keys[row] = derive(_SALT, np.uint64(np.int64(numbers[row])))
    return keys


@kernel
def _hash_text(offsets: Integers, data: NDArray[np.uint8]) -> NDArray[np.uint64]:
    """Whole numbers written plainly get their number's key, and other text a hash."""
    keys = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(keys)):
        start, stop = offsets[row], offsets[row + 1]
        negative = stop > start and data[start] == _MINUS
        first = at = start + negative
        number = np.uint64(0)
        while at < stop and _ZERO <= data[at] <= _ZERO + 9:
            number = number * np.uint64(10) + np.uint64(data[at] - _ZERO)
            at += 1
        whole = at - first == 1 or (1 < at - first <= 19 and data[first] != _ZERO)
        if at + 2 == stop and data[at + 1] == _ZERO and data[at] in (_POINT, _COMMA):
            at = stop
        if whole and at == stop:
            keys[row] = derive(_SALT, np.uint64(0) - number if negative else number)
            continue
        key = mix(_SALT + np.uint64(stop - start))
        for word in range(start, stop, 8):
            number = np.uint64(0)
            for at in range(word, min(word + 8, stop)):
                number = (number << np.uint64(8)) | np.uint64(data[at])
            key = mix(key ^ number)
        keys[row] = key
    return keys
