"""Attribute columns, stored so that a later stage can load them as categories or as numbers."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mimac.core import limits
from mimac.core.arrays import Floats, Integers
from mimac.core.errors import InputError
from mimac.reading.block import Block
from mimac.reading.labels import merge_labels
from mimac.reading.row_faults import Faults

_NUMERAL = re.compile(r"[-+−]?[\d.,' ]+(?:[eE][-+]?\d+)?")


def is_number(label: str) -> bool:
    """Whether a label may be a number, with any decimal mark and thousands separator."""
    return bool(_NUMERAL.fullmatch(label))


@dataclass(frozen=True)
class Attribute:
    """What an attribute holds, in the whole data or in one piece.

    Its 64-bit stored values are codes if it has `labels`, and otherwise floats.
    """

    labels: tuple[str, ...] | None
    numeric: bool
    values: Floats | None = None
    """The number that each label stands for, and last a NaN for the code -1."""


def read_attribute(
    block: Block, name: str, allowed: Sequence[str] | None, faults: Faults, *, recoded: bool
) -> tuple[Integers, Attribute]:
    """Read a column as 64-bit values.

    A column that is neither categories nor numbers gives an error only when it is loaded.
    """
    labels = None
    if allowed is not None:
        codes, labels = block.categories(name, allowed, optional=True, faults=faults)
    else:
        with contextlib.suppress(InputError):
            codes, labels = block.categories(name, optional=True)
    numbers = None
    if labels is None or all(map(is_number, labels)):
        with contextlib.suppress(InputError, ValueError):
            if recoded and labels is not None:
                numbers = np.array([*map(float, labels), np.nan])[codes]
            else:
                numbers = block.numbers(name, optional=True)
    if labels is None:
        stored = np.zeros(len(block)) if numbers is None else numbers
        return stored.view(np.int64), Attribute(None, numbers is not None)
    if numbers is None:
        return codes.astype(np.int64), Attribute(labels, False)
    values = np.full(len(labels) + 1, np.nan)
    values[codes] = numbers
    values[-1] = np.nan
    if allowed is None:
        # Rewrite decimal commas and thousands separators, which must not reach a formula.
        pairs = zip(labels, values, strict=False)
        labels = tuple(f"{value:.15g}" if "," in label else label for label, value in pairs)
    return codes.astype(np.int64), Attribute(labels, True, values)


def merge_attribute(
    pieces: Sequence[Attribute | None], allowed: Sequence[str] | None
) -> tuple[Attribute, list[Integers | None]]:
    """The attribute of the whole data, and for each piece a table from its codes to values."""
    filled = [piece or Attribute((), True, np.array([np.nan])) for piece in pieces]
    numeric = all(piece.numeric for piece in filled)
    lists = [piece.labels for piece in filled if piece.labels is not None]
    if len(lists) == len(filled) and len(set().union(*lists)) <= limits.CATEGORIES:
        labels, recodes = merge_labels(lists)
        if allowed is not None:
            labels, recodes = tuple(allowed), [np.r_[: len(known), -1] for known in lists]
        values = np.full(len(labels) + 1, np.nan)
        for piece, recode in zip(filled, recodes, strict=True):
            if piece.values is not None:
                values[recode] = np.fmax(values[recode], piece.values)
        tables: list[Integers | None] = [recode.astype(np.int64) for recode in recodes]
        return Attribute(labels, numeric, values if numeric else None), tables
    tables = [None if piece.values is None else piece.values.view(np.int64) for piece in filled]
    return Attribute(None, numeric, None), tables
