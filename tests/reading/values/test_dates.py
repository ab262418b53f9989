import datetime

import numpy as np
import pandas as pd
import pytest

from mimac.core.errors import InputError
from mimac.core.ticks import MISSING, MONTH, YEAR
from mimac.reading.row_faults import Faults
from mimac.reading.table import open_table
from mimac.study.source import TimedSource
from tests.reading.helpers import tick


@pytest.mark.parametrize(
    ("cell", "form", "day"),
    [
        ("1988-05-17", None, "1988-05-17"),
        ("1988/5/17", None, "1988-05-17"),
        ("1988-05-17T00:00:00Z", "iso", "1988-05-17"),
        ("5/17/1988 12:00:00 AM", None, "1988-05-17"),
        ("17. Mai 1988", None, "1988-05-17"),
        ("May 17, 1988", None, "1988-05-17"),
        ("17MAY1988:00:00:00", None, "1988-05-17"),
        ("01/02/1988", "dmy", "1988-02-01"),
        ("01/02/1988", "mdy", "1988-01-02"),
        ("01/01/1988", None, "1988-01-01"),
        ("19880517", None, "1988-05-17"),
        ("1988-05", None, "1988-05-01"),
        ("1988m5", None, "1988-05-01"),
        ("05/1988", None, "1988-05-01"),
        ("198805", "yyyymm", "1988-05-01"),
        ("1061", "cmc", "1988-05-01"),
        ("0", "cmc", "1899-12-01"),
        ("-12", "cmc", "1898-12-01"),
        ("1988", "calendar_year", "1988-07-01"),
        ("1988", "year", "1988-01-01"),
        ("1988,25", None, "1988-04-01"),
        ("1988.333333333", None, "1988-05-01"),
        ("-1", "stata", "1959-12-31"),
        ("10364", "sas", "1988-05-17"),
        ("32280", "excel", "1988-05-17"),
        ("59", "excel", "1900-02-28"),
        ("61", "excel", "1900-03-01"),
    ],
)
def test_each_form_gives_its_day(column, cell, form, day):
    assert column(cell, dates=form).dates("x").tolist() == [tick(day)]


def test_every_day_has_its_tick_and_ends_where_the_next_begins():
    days = pd.date_range("1899-01-01", "1905-01-01")
    frame = pd.DataFrame({"stamp": days, "day": days.date, "text": days.strftime("%d.%m.%Y")})
    block, expected = open_table(TimedSource(file=frame)).read(), [tick(day) for day in days.date]
    for name in frame:
        assert block.dates(name).tolist() == expected
        assert block.date_widths(name)[:-1].tolist() == np.diff(expected).tolist()


def test_times_of_day_are_kept_by_the_local_clock(column):
    noon = pd.Timestamp("2020-03-01 12:00", tz="Asia/Tokyo")
    typed = open_table(TimedSource(file=pd.DataFrame({"x": [noon]}))).read().dates("x")
    assert typed == column("2020-03-01 12:00+09:00").dates("x") == tick("2020-03-01") + MONTH // 62


@pytest.mark.parametrize(
    ("place", "month", "year"),
    [("start", 0, 0), ("middle", MONTH // 2, YEAR // 2), ("end", MONTH - 1, YEAR - 1)],
)
def test_coarse_dates_are_at_their_stated_place(column, place, month, year):
    may, january = tick("1988-05-01"), tick("1988-01-01")
    mixed = column("1988-05", "1988", "1988-05-01", date_place=place)
    assert mixed.dates("x").tolist() == [may + month, january + year, may]
    assert mixed.date_widths("x").tolist() == [MONTH, YEAR, MONTH // 31]
    assert column(1061, dates="cmc", date_place=place).dates("x") == may + month
    assert column(198805, dates="yyyymm", date_place=place).dates("x") == may + month
    assert column(1988, dates="calendar_year", date_place=place).dates("x") == january + year


def test_ages_and_durations_have_a_unit(column):
    assert column(37.5).dates("x", default="age") == 37.5 * YEAR
    assert column(18, dates="duration", time_unit="months").dates("x") == 1.5 * YEAR
    assert column(1461, dates="duration", time_unit="days").dates("x") == 4 * YEAR


def test_each_column_may_have_its_own_form(table):
    keys = {"columns": {"birth": "born"}, "dates": {"born": "cmc", "stop": "age"}}
    block = table("born,stop\n1061,30\n", **keys).read()
    assert (block.dates("birth"), block.dates("stop")) == (tick("1988-05-01"), 30 * YEAR)
    with pytest.raises(InputError, match=r"data\.dates.*'stpo'.*Did you mean 'stop'"):
        table("born,stop\n1061,30\n", dates={"stpo": "age"})


@pytest.mark.parametrize(
    ("last", "day"), [("13/01/2000", "2000-02-01"), ("01/13/2000", "2000-01-02")]
)
def test_the_last_row_decides_the_order_for_the_first_piece(table, tiny_pieces, last, day):
    pieces = table("n,x\n" + "1,01/02/2000\n" * 20 + f"1,{last}\n").pieces()
    assert len(pieces) > 5
    assert set(pieces[0].read(["x"]).dates("x")) == {tick(day)}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/2000", "03/04/2000"], "both day first and month first"),
        (["13/01/2000", *["01/02/2000"] * 9, "01/13/2000"], "day first in some rows"),
        (["13/01/2000", "2000-02-01"], "swapped"),
        (["1061"], "bare numbers"),
        (["1988", "1990"], "bare numbers"),
        (["1988.05", "1990.12"], "bare numbers"),
    ],
)
def test_ambiguous_columns_name_the_key_even_when_faults_are_collected(
    column, tiny_pieces, cells, words
):
    with pytest.raises(InputError, match=words) as caught:
        column(*cells).dates("x", faults=Faults())
    assert caught.value.key == "data.dates"


def test_all_kinds_of_bad_dates_are_found_at_once_and_never_quoted(column):
    cells = ["1951-02-30", "1900-02-29", "2000-02-29", "", "soon", "04/03/51", "1951"]
    block, faults = column(*cells), Faults()
    times = block.dates("x", faults=faults)
    assert times.tolist() == [MISSING, MISSING, tick("2000-02-29"), *[MISSING] * 4]
    assert [(fault.kind, fault.rows.tolist()) for fault in faults.found] == [
        ("missing_value", [5]),
        ("unreadable_date", [6]),
        ("impossible_date", [2, 3]),
        ("unreadable_date", [7]),
        ("unreadable_date", [8]),
    ]
    assert faults.mask(len(block)).tolist() == (times == MISSING).tolist()
    message = str(faults.error()).replace(block.file, "")
    assert "2 rows: 2, 3" in message
    assert "two digits" in message
    assert "51" not in message


@pytest.mark.parametrize(
    ("cell", "form"),
    [
        ("60", "excel"),
        ("19881305", "yyyymmdd"),
        ("880517", "yyyymmdd"),
        ("19880517", "yyyymm"),
        ("19880517", "year"),
        ("1988.5", "calendar_year"),
        ("1e30", "stata"),
        ("1988-05-17", "cmc"),
        ("17/05/1988", "iso"),
        ("17/05/1988", "mdy"),
        ("1988-05-17 25:00", None),
    ],
)
def test_a_date_outside_its_form_is_refused(column, cell, form):
    with pytest.raises(InputError) as caught:
        column(cell, dates=form).dates("x")
    assert caught.value.row == 2


def test_days_past_a_months_end_can_be_clipped(column):
    for cells in ("1951-02-30", "1952-06-31"), ("19510230", "19520631"):
        assert column(*cells).dates("x", clip=True).tolist() == [
            tick("1951-02-28"),
            tick("1952-06-30"),
        ]


def test_a_registers_code_for_no_date_can_be_declared_missing(column):
    assert column("9999-12-31", missing=["9999-12-31"]).dates("x", True) == MISSING
    assert column("-9", dates="cmc", missing=[-9]).dates("x", True) == MISSING
    for never in datetime.date(9999, 12, 31), datetime.datetime(9999, 12, 31):
        frame = pd.DataFrame({"x": [never]})
        block = open_table(TimedSource(file=frame, missing=["9999-12-31"])).read()
        assert block.dates("x", True) == MISSING


def test_the_published_population_has_days_that_do_not_exist(cases):
    file = cases / "three-countries" / "population_as_published_first_400.csv"
    faults = Faults()
    open_table(TimedSource(file=file)).read().dates("birthDate", faults=faults)
    parsed = pd.to_datetime(
        pd.read_csv(file, dtype=str)["birthDate"], format="%Y%m%d", errors="coerce"
    )
    (fault,) = faults.found
    assert fault.rows.tolist() == (np.flatnonzero(parsed.isna()) + 2).tolist()
