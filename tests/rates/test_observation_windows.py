from datetime import date

import pytest
from numpy.testing import assert_array_equal

import mimac
from tests.rates.helpers import episode_frame

CAREER = episode_frame(
    (1, 1980, 2000, 2002, "out", "job"),
    (1, 1980, 2002, 2005, "job", "out"),
    (1, 1980, 2005, 2009, "out", "job"),
    (1, 1980, 2009, 2014, "job", None),
    (2, 1970, 2000, 2010, "out", None),
)


@pytest.mark.parametrize(
    ("window", "boundary", "years", "events"),
    [
        ({"from_date": 2002, "to_date": date(2009, 1, 1)}, "left", [3, 11], [1, 1]),
        ({"from_date": 2002, "to_date": 2005}, "left", [3, 3], [0, 1]),
        ({"from_date": 2002, "to_date": 2005}, "right", [3, 3], [1, 0]),
        ({"from_age": 24, "to_age": 31}, "left", [3, 5], [1, 1]),
        ({"after": "job"}, "left", [8, 4], [1, 1]),
        ({"until": "job"}, "left", [0, 12], [0, 1]),
        ({"after": "job", "until": "job"}, "left", [3, 4], [1, 1]),
        ({"from_date": 2003, "max_events": 1}, "left", [2, 7], [1, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
def test_a_window_keeps_its_part_of_each_life(window, boundary, years, events):
    cube = mimac.estimate_rates(
        CAREER, dates="year", ages=[0, 99], window=window, boundary=boundary
    )
    cube = cube.sel({"age": 0, "from": ["job", "out"]})
    assert_array_equal(cube.events.sum("to"), events)
    assert_array_equal(cube.exposure, years)
