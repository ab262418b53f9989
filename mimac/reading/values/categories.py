"""Categories as integer codes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mimac.core import limits
from mimac.core.arrays import Integers
from mimac.core.jit import kernel
from mimac.reading import arrow_cells
from mimac.reading.column import Column
from mimac.reading.labels import LabelMatcher, fold, merge_labels, tidy
from mimac.reading.values.numerals import is_numeral

ABSENT, UNKNOWN = -1, -2
_MAX_COMPARED_BYTES = 24


@dataclass(frozen=True)
class Spellings:
    """A chunk of cells as indices into their distinct spellings."""

    indices: NDArray[np.integer]
    counts: Integers
    names: list[tuple[str, ...]]
    """Each spelling, followed by its code where it is a value label."""


def find_spellings(values: pa.Array, column: Column) -> Spellings:
    """Find the distinct spellings, refusing more than any study could use."""
    if arrow_cells.is_labelled(values):
        indices, codes = arrow_cells.factorise(values.field("code"))
        rows = np.full(len(codes), -1)
        rows[indices] = np.arange(len(indices))
        spellings = [values.field("label").take(pa.array(rows, mask=rows < 0)), codes]
    else:
        indices, codes = arrow_cells.factorise(arrow_cells.simplify_type(values))
        spellings = [codes]
    counts = _count(indices, len(codes))
    if np.count_nonzero(counts[:-1]) > limits.CATEGORIES:
        raise column.error(
            f"has more categories than the limit of {limits.CATEGORIES:,}",
            mend="Group its values, or check that the right column is named",
            setting="columns",
        )
    names: list[tuple[str, ...]] = [("",)] * len(codes)
    used = np.flatnonzero(counts)
    texts = [
        arrow_cells.as_text(spelling.take(used)).fill_null("").to_pylist() for spelling in spellings
    ]
    recode = column.entry(column.source.recode) or {}
    matcher, meanings = LabelMatcher(list(recode)), list(recode.values())
    for index, *written in zip(used.tolist(), *texts, strict=True):
        recoded = _find(matcher, written)
        names[index] = tuple(written) if recoded is None else (meanings[recoded],)
    return Spellings(indices, counts, names)


def _find(matcher: LabelMatcher, names: Sequence[str]) -> int | None:
    return next((index for name in names if (index := matcher.find(name)) is not None), None)


def default_missing_markers(chunks: Sequence[Spellings], column: Column) -> Sequence[str]:
    """What stands for a missing value in a column whose categories are not declared."""
    has_na = any(names[0].strip() == "NA" for chunk in chunks for names in chunk.names)
    if has_na and column.decide_once(_na_is_a_name):
        return [marker for marker in arrow_cells.MISSING_LABELS if marker != "NA"]
    return arrow_cells.MISSING_LABELS


def _na_is_a_name(column: Column) -> bool:
    """Whether the first piece has words, and also blank cells or only codes like `ZA`."""
    loaded = column.whole_table.slices[0].load([column.name])[0][0]
    values = [
        arrow_cells.trimmed(arrow_cells.simplify_type(chunk).unique(), ())
        for chunk in loaded.chunks
    ]
    text = pa.concat_arrays(values)
    words = arrow_cells.trimmed(text, arrow_cells.MISSING_LABELS).drop_null()
    if is_numeral(words).all():
        return False
    return text.null_count > 0 or bool(arrow_cells.matches(words, "[A-Z]{2}").all())


def labels_in(chunks: Sequence[Spellings], missing: Sequence[str]) -> tuple[str, ...]:
    """The categories that occur, sorted, each in its commonest spelling."""
    counts: Counter[str] = Counter()
    for chunk in chunks:
        for index in np.flatnonzero(chunk.counts):
            if not _is_missing(chunk.names[index], missing):
                counts[tidy(chunk.names[index][0])] += int(chunk.counts[index])
    return merge_labels(
        [sorted(counts, key=lambda label: (-counts[label], label.isupper(), label))]
    )[0]


def _is_missing(names: Sequence[str], missing: Sequence[str]) -> bool:
    return not fold(names[0]) or any(tidy(name) in missing for name in names)


def encode(
    chunk: Spellings, labels: Sequence[str], missing: Sequence[str], *, given: bool
) -> NDArray[np.int32]:
    """Each spelling's index in `labels`, or `ABSENT` or `UNKNOWN`.

    A label that the user has `given` is a category even if it looks like a missing value.
    """
    matcher = LabelMatcher(labels)
    codes = np.full(len(chunk.names), ABSENT, np.int32)
    for index in np.flatnonzero(chunk.counts):
        names = chunk.names[index]
        if _is_missing(names, missing) and not (given and names[0].strip() in labels):
            continue
        code = _find(matcher, names)
        codes[index] = UNKNOWN if code is None else code
    return codes


def _count(indices: NDArray[np.integer], size: int) -> Integers:
    # With few categories, one vectorised comparison for each is faster than a counting loop.
    if size * indices.itemsize <= _MAX_COMPARED_BYTES:
        return np.array([np.count_nonzero(indices == index) for index in range(size)], np.int64)
    return _count_many(indices, size)


@kernel
def _count_many(indices: Any, size: int) -> Integers:
    counts = np.zeros(size, np.int64)
    for index in indices:
        counts[index] += 1
    return counts


@kernel
def expand(codes: NDArray[np.int32], indices: Any) -> NDArray[np.int32]:
    """`codes[indices]`, without first widening the indices as numpy would."""
    expanded = np.empty(len(indices), np.int32)
    for row in range(len(indices)):
        expanded[row] = codes[np.uint32(indices[row])]
    return expanded
