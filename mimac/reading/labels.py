"""Matching names and categories regardless of case, spacing and Unicode form."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u00ad]")
# Not `5,000` or `5.000`, which may be thousands.
_INTEGER_WITH_DECIMALS = re.compile(r"(?!-?[1-9]\d{0,2}[.,]000$)(-?\d+)[.,]0+")
_ESCAPED_FORMULA = re.compile(r"'+[=@+-]")
_DASHES_AND_QUOTES = str.maketrans("‐‑‒–—−’‘", "------''")


def tidy(label: str) -> str:
    """A label without stray spaces, and `1.0` as `1`."""
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", label)).split())
    whole = _INTEGER_WITH_DECIMALS.fullmatch(text)
    return whole[1] if whole else text


def fold(label: str) -> str:
    """A label's case-folded normal form, which is equal for all its spellings."""
    folded = tidy(unicodedata.normalize("NFKC", label)).casefold().translate(_DASHES_AND_QUOTES)
    return folded.removesuffix(".") if folded[-2:-1].isalpha() else folded


def merge_labels(
    lists: Iterable[Sequence[str]],
) -> tuple[tuple[str, ...], list[NDArray[np.int32]]]:
    """Join lists of labels, keeping each label's first spelling, in sorted order.

    Each list gets an array that its codes index to become the joint codes; -1 stays -1.
    """
    lists = list(lists)
    spelled: dict[str, str] = {}
    for labels in lists:
        for label in labels:
            spelled.setdefault(fold(label), label)
    joint = tuple(sorted(spelled.values()))
    code = {fold(label): index for index, label in enumerate(joint)}
    recodes = [[code[fold(label)] for label in labels] + [-1] for labels in lists]
    return joint, [np.array(recode, dtype=np.int32) for recode in recodes]


class LabelMatcher:
    """Finds a spelling among known labels: exactly, or else by its folded form if unambiguous."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._exact = {label: index for index, label in enumerate(labels)}
        self._folded: dict[str, list[int]] = {}
        self._unpadded: dict[str, list[int]] = {}
        for label, index in self._exact.items():
            self._folded.setdefault(fold(label), []).append(index)
            self._unpadded.setdefault(_unpad(label), []).append(index)

    def find(self, spelling: str) -> int | None:
        """The index of the label meant, if there is exactly one."""
        if spelling.strip() in self._exact:
            return self._exact[spelling.strip()]
        # A run's own tables put an apostrophe before what a spreadsheet would take for a formula.
        if _ESCAPED_FORMULA.match(spelling) and spelling[1:] in self._exact:
            return self._exact[spelling[1:]]
        candidates = self._folded.get(fold(spelling)) or self._unpadded.get(_unpad(spelling), [])
        return candidates[0] if len(candidates) == 1 else None


def _unpad(label: str) -> str:
    """Spreadsheets drop the zeros before a code such as `01`."""
    folded = fold(label)
    return folded.lstrip("0") or "0" if folded.isdigit() else folded


def mask_digits(cell: str) -> str:
    """A cell for a message, without its digits if it could be a person's id or date."""
    return re.sub(r"\d", "#", cell) if sum(map(str.isdigit, cell)) >= 5 else cell


def quoted_list(labels: Sequence[str], limit: int = 12) -> str:
    """Labels in quotes and separated by commas, for a message."""
    shown = ", ".join(repr(label[:40]) for label in labels[:limit])
    return shown + (", ..." if len(labels) > limit else "")
