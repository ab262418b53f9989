"""Further columns, kept so that a later stage can have them as categories or as numbers."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mimac.core import limits
from mimac.core.arrays import Floats, Integers
from mimac.core.errors import InputError
from mimac.reading.block import Block
from mimac.reading.faults import Faults
from mimac.reading.labels import merge_labels

_NUMERAL = re.compile(r"[-+−]?[\d.,' ]+(?:[eE][-+]?\d+)?")


def is_number(label: str) -> bool:
    """Whether a label may be a number, under any marks."""
    return bool(_NUMERAL.fullmatch(label))


@dataclass(frozen=True)
class Attribute:
    """A column, or a piece of one. Its words are codes where it has `labels`, and else floats."""

    labels: tuple[str, ...] | None
    numeric: bool
    values: Floats | None = None
    """Each label's number, then NaN."""


def read_attribute(
    block: Block, name: str, allowed: Sequence[str] | None, faults: Faults, *, recoded: bool
) -> tuple[Integers, Attribute]:
    """A column as words. One that can serve as neither is a fault only when it is asked for."""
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
        words = np.zeros(len(block)) if numbers is None else numbers
        return words.view(np.int64), Attribute(None, numbers is not None)
    if numbers is None:
        return codes.astype(np.int64), Attribute(labels, False)
    values = np.full(len(labels) + 1, np.nan)
    values[codes] = numbers
    values[-1] = np.nan
    if allowed is None:
        # A decimal comma or a thousands separator is spelling, and must not reach a formula.
        pairs = zip(labels, values, strict=False)
        labels = tuple(f"{value:.15g}" if "," in label else label for label, value in pairs)
    return codes.astype(np.int64), Attribute(labels, True, values)


def merge_attribute(
    pieces: Sequence[Attribute | None], allowed: Sequence[str] | None
) -> tuple[Attribute, list[Integers | None]]:
    """The column, and for each piece a table from its codes to the column's words."""
    found = [piece or Attribute((), True, np.array([np.nan])) for piece in pieces]
    numeric = all(piece.numeric for piece in found)
    lists = [piece.labels for piece in found if piece.labels is not None]
    if len(lists) == len(found) and len(set().union(*lists)) <= limits.CATEGORIES:
        labels, recodes = merge_labels(lists)
        if allowed is not None:
            labels, recodes = tuple(allowed), [np.r_[: len(own), -1] for own in lists]
        values = np.full(len(labels) + 1, np.nan)
        for piece, recode in zip(found, recodes, strict=True):
            if piece.values is not None:
                values[recode] = np.fmax(values[recode], piece.values)
        tables: list[Integers | None] = [recode.astype(np.int64) for recode in recodes]
        return Attribute(labels, numeric, values if numeric else None), tables
    tables = [None if piece.values is None else piece.values.view(np.int64) for piece in found]
    return Attribute(None, numeric, None), tables
