"""Packing and compacting lose nothing, whatever the numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimac.core.ticks import MISSING, MONTH, YEAR
from mimac.histories import bit_packing
from mimac.histories.bit_packing import Unpacker, into_buckets
from mimac.histories.codebook import Recode
from mimac.histories.cohort_order import COHORTS, merge_slices
from mimac.histories.compact_columns import compact
from mimac.histories.partitions import write_bucket
from mimac.histories.raw_rows import ROW

LARGEST = np.iinfo(np.int64).max


@st.composite
def ticks(draw, size):
    """Ranges of every width at any place, in steps of a tick or a month, with both ends present."""
    lowest = draw(st.sampled_from([MISSING, -YEAR, -1, 0, 1, 2000 * YEAR, LARGEST - 5]))
    step = draw(st.sampled_from([1, MONTH // 2, MONTH]))
    steps = draw(st.sampled_from([0, 1, 255, 256, 2**16, 2**31, 2**32 - 1, 2**32, 2**64]))
    steps = min(steps, (LARGEST - lowest) // step)
    drawn = st.sampled_from([0, steps]) | st.integers(0, steps)
    return np.array([lowest + draw(drawn) * step for _ in range(size)], np.int64)


@st.composite
def pieces(draw):
    size = draw(st.integers(1, 9))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    columns = {name: draw(ticks(size)) for name in ("birth", "start", "stop")}
    columns |= {name: random.integers(-1, 3, size, np.int32) for name in ("origin", "destination")}
    columns["person"] = random.integers(0, 2**64, size, np.uint64)
    columns["tag"] = random.integers(0, 2**32, size, np.uint32)
    extras = np.column_stack([draw(ticks(size)), random.integers(-1, 3, size), draw(ticks(size))])
    tables = (np.append(random.permutation(3), -1).astype(np.int16) for _ in range(2))
    return columns, extras, Recode(*tables, {1: random.random(4).view(np.int64)})


@settings(max_examples=200)
@given(st.lists(pieces(), min_size=1, max_size=3), st.integers(1, 3))
def test_rows_come_back_recoded_in_their_buckets_and_their_order(given_pieces, buckets):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bit_packing, "_CACHED_ROWS", 4)
        packed = [into_buckets(columns, extras, buckets) for columns, extras, _ in given_pieces]
    words, offsets, packings = zip(*packed, strict=True)
    unpacker = Unpacker(packings, [recode for *_, recode in given_pieces])
    firsts, offsets = np.cumsum([0, *(own.size for own in words[:-1])]), np.array(offsets)
    for bucket in range(buckets):
        starts, counts = firsts + offsets[:, bucket] * unpacker.widths, np.diff(offsets)[:, bucket]
        rows = unpacker.rows(np.concatenate(words, axis=None), starts, counts)
        expected = []
        for columns, extras, recode in given_pieces:
            columns = columns | {
                "origin": recode.origin[columns["origin"]],
                "destination": recode.destination[columns["destination"]],
            }
            for row, key in enumerate(columns["person"].tolist()):
                if (key >> 32) * buckets >> 32 == bucket:
                    own = [extras[row, 0], recode.extras[1][extras[row, 1]], extras[row, 2]]
                    expected.append((tuple(columns[name][row] for name in ROW.names), own))
        assert list(zip(rows.records.tolist(), rows.extras.tolist(), strict=True)) == expected


@st.composite
def slices(draw):
    size = draw(st.integers(0, 6))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    codes = draw(
        st.lists(st.sampled_from([-32768, -1, 0, 254, 32767]), min_size=size, max_size=size)
    )
    columns = {"stop": draw(ticks(size)), "code": np.array(codes, np.int16)}
    columns |= {
        "weight": random.normal(size=(size, 2))[:, 0],
        "key": random.integers(0, 2**64, size, "u8"),
    }
    columns |= {"entered": draw(ticks(size))} if draw(st.booleans()) else {}
    return columns, np.sort(random.integers(0, 3, size))


@settings(max_examples=200)
@given(st.lists(slices(), min_size=1, max_size=3).filter(lambda drawn: len(drawn[0][1])))
def test_compacted_slices_are_stored_and_read_back_in_order_of_cohort(drawn):
    compacted = [
        (
            {key: compact(values) for key, values in own.items()},
            np.bincount(cohorts, minlength=COHORTS),
        )
        for own, cohorts in drawn
    ]
    stored = write_bucket("memory://packing/bucket", merge_slices(compacted))
    order = np.argsort(np.concatenate([cohorts for _, cohorts in drawn]), kind="stable")
    for name in ("stop", "code", "weight", "key", "entered"):
        columns = [own.get(name, np.full(len(cohorts), MISSING)) for own, cohorts in drawn]
        expected = np.concatenate(columns)[order][1:]
        values = np.empty_like(expected)
        stored.read_into(name, 1, values)
        assert values.tobytes() == expected.tobytes()


def test_a_register_in_months_takes_two_words_a_row():
    months = np.array([1900 * 12, 2025 * 12, 2015 * 12]) * MONTH + MONTH // 2
    columns = {"birth": months, "start": months[[1, 2, 2]], "stop": months[[1, 2, 2]]}
    columns |= dict.fromkeys(("origin", "destination"), np.array([-1, 0, 2], np.int32))
    columns |= {"person": np.arange(3, dtype="u8"), "tag": np.array([0, 1, 2**24 - 1], "u4")}
    assert into_buckets(columns, np.array([[0], [1], [1]]), 1)[0].shape == (3, 2)
