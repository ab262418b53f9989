from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.histories.in_memory import histories_from_frame
from tests.histories.helpers import read_text, rows_of, table


def test_any_walk_within_one_month_is_chained_whatever_the_rows_order():
    random, rows = np.random.default_rng(0), []
    for person in range(400):
        states = np.cumsum(random.integers(1, 4, 9)) % 4
        times = [100, *[130] * 7, 140]
        walk = [(person, 1, *times[i : i + 2], *states[i : i + 2]) for i in range(8)]
        # Some are first seen, or last seen, within that month.
        rows += walk[person % 2 : 8 - person // 2 % 2]
    frame = pd.DataFrame(rows, columns=["id", "birth", "start", "stop", "from", "to"])
    episodes = histories_from_frame(frame.sample(frac=1, random_state=0), dates="cmc").load()
    same = episodes.person[1:] == episodes.person[:-1]
    assert len(episodes) == len(frame)
    np.testing.assert_array_equal(episodes.origin[1:][same], episodes.destination[:-1][same])


@pytest.mark.parametrize("path", ["abaca", "acaba"])
def test_the_files_order_decides_ties_that_fit_several_orders(path):
    moves = "".join(f"\n1,1,130,130,{a},{b}" for a, b in pairwise(path))
    episodes = read_text(f"id,birth,start,stop,from,to{moves}\n1,1,130,140,a,", dates="cmc").load()
    assert "".join(episodes.states[code] for code in episodes.origin) == path


def test_a_logged_death_follows_the_other_events_of_its_day():
    persons = table("id,birth,start,stop,from\n1,1950,2000,2010,well")
    log = read_text(
        "id,date,to\n1,2003,dead\n1,2003,ill", layout="events", persons=persons, exits="dead"
    )
    assert rows_of(log.load()) == [(2000, 2003, "well", "ill"), (2003, 2003, "ill", "dead")]


@pytest.mark.parametrize(
    ("rows", "times"),
    [
        ("1950,2000,2003,a,b 1950,2003,2005,b,", [2000.5, 2003.5, 2005.5]),
        (
            "1950,2000,2003,a,b 1950,2003,2003,b,c 1950,2003,2005,c,",
            [2000.5, 2003 + 1 / 3, 2003 + 2 / 3, 2005.5],
        ),
        ("1950,2003,2003,a,b 1950,2003,2003,b,", [2003.25, 2003.5, 2003.75]),
        ("2003,2003,2003,a,b", [2003.5, 2003.75]),
    ],
)
def test_ties_in_a_year_can_be_spread_over_it(rows, times):
    text = "id,birth,start,stop,from,to" + "".join(f"\n1,{row}" for row in rows.split())
    episodes = read_text(text, dates="calendar_year", spread_ties=True).load()
    np.testing.assert_array_equal(episodes.start, ticks.from_years(times[:-1]))
    np.testing.assert_array_equal(episodes.stop, ticks.from_years(times[1:]))


def test_a_logs_ties_are_spread_too_but_exact_dates_have_no_interval():
    text = "id,birth,start,stop,onset,death\n1,1,1201,1300,1213,1213"
    keys = {"layout": "wide", "initial": "a", "event_dates": {"b": "onset", "c": "death"}}
    episodes = read_text(text, dates="cmc", date_place="middle", spread_ties=True, **keys).load()
    months = (ticks.to_years(episodes.stop) - 2001) * 12
    assert months[:2] == pytest.approx([1 / 3, 2 / 3], abs=1e-5)
    with pytest.raises(InputError, match="middle of a month or a year"):
        read_text(text, dates="cmc", spread_ties=True, **keys)


def test_the_row_that_opens_a_log_is_spread_as_an_entry():
    text = "id,birth,date,to\n1,1950,2000,a\n1,1950,2000,b\n1,1950,2001,\n"
    text += "2,1950,2000,a\n2,1950,2001,"
    log = read_text(text, layout="events", dates="calendar_year", spread_ties=True)
    assert [row[0] for row in rows_of(log.load())] == [2000.3333, 2000.5, 2000.6667]
