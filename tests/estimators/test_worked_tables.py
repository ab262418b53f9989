"""The worked examples of the method texts, which docs/methods/estimators.md names."""

import numpy as np
import pandas as pd
import pytest

import mimac
from tests.estimators.helpers import AGES, MONTHS, close, episodes, lifetimes, quiet

# Willekens, de Beer and van der Gaag (2007), table 4.2. Its days are read here as years.
CLOSED = [8, 13, 20, 21, 35, 37, 40, 58, 72, 96, 101, 107]
OPEN = [3, 11, 11, 28, 32, 37, 62, 76, 85, 112]
SURVEY = lifetimes(CLOSED + OPEN, [1] * 12 + [0] * 10)

# Willekens (2014), table 2.1, in months of age: first job, each move, and the interview.
CAREERS = {
    1: (204, 632),
    2: (236, 536, 626),
    67: (182, 225, 368, 483, 503),
    76: (220, 226, 251, 295, 298, 365),
    82: (278, 365),
    96: (218, 278, 302, 312, 357, 513),
    99: (220, 498),
    180: (168, 188, 224, 251, 269, 495),
    200: (214, 233, 254, 278, 338, 373),
    208: (230, 252, 258, 271, 498),
}
TEN = episodes(
    *(
        (person, start, ages[n + 1], "JN"[n % 2], "NJ"[n % 2] if n + 2 < len(ages) else None)
        for person, ages in CAREERS.items()
        for n, start in enumerate(ages[:-1])
    )
)


def figures(text):
    return np.array(text.split(), float)


def test_kaplan_meier_table_4_2():
    curve = mimac.kaplan_meier(SURVEY, **AGES).curve.query("events > 0")
    assert curve.at_risk.tolist() == [21, 18, 17, 16, 13, 12, 10, 9, 7, 4, 3, 2]
    printed = ".9524 .8995 .8466 .7937 .7326 .6716 .6044 .5372 .4605 .3454 .2302 .1151"
    close(curve.survival, figures(printed), 5.1e-5)


def test_nelson_aalen_tables_4_3_and_4_4():
    curve = mimac.nelson_aalen(SURVEY, **AGES).query("events > 0").set_index("age")
    hazard = ".0476 .1032 .1620 .2245 .3014 .3848 .4848 .5959 .7387 .9887 1.3221 1.8221"
    survival = ".9535 .9020 .8504 .7989 .7398 .6806 .6158 .5511 .4777 .3721 .2666 .1617"
    se = ".0476 .0732 .0939 .1128 .1365 .1599 .1886 .2189 .2614 .3617 .4919 .7014"
    close(curve.cumulative_hazard, figures(hazard), 5.1e-5)
    close(np.exp(-curve.cumulative_hazard), figures(survival), 5.1e-5)
    close(curve.se, figures(se), 5.1e-5)
    close(curve.loc[35, ["lower", "upper"]], [0.1241, 0.7323], 1e-4)
    plain = mimac.nelson_aalen(SURVEY, interval="plain", at=35, **AGES)
    close(plain.loc[0, ["lower", "upper"]], [0.0339, 0.5689], 1e-4)


def test_the_teachers_hazard_table():
    """Steele's table counts the censored for half their last year, so half of them leave early."""
    left = [456, 384, 359, 295, 218, 184, 123, 79, 53, 35, 16, 5]
    halves = [count / 2 for count in [0] * 6 + [280, 307, 255, 265, 241, 386]]
    years = np.arange(1, 13)
    stop, event = [*years, *years, *(years - 0.5)], [1] * 12 + [0] * 24
    grouped = lifetimes(stop, event, teachers=left + halves + halves)
    curve = mimac.kaplan_meier(grouped, weight="teachers", at=years, **AGES).curve
    close(
        curve.at_risk + halves, figures("3941 3485 3101 2742 2447 2229 2045 1642 1256 948 648 391")
    )
    hazard = ".116 .110 .116 .108 .089 .083 .065 .053 .047 .043 .030 .025"
    close(curve.events / curve.at_risk, figures(hazard), 5.1e-4)
    # The table prints .486 for .4854, having gone on from the rounded .519.
    survival = ".884 .787 .696 .621 .566 .519 .485 .460 .438 .419 .407"
    close(curve.survival[:11], figures(survival), 5.1e-4)


def test_nelson_aalen_table_2_2():
    with pytest.warns(mimac.MimacWarning, match="empty for a time.*from N at age 18.7"):
        table = mimac.nelson_aalen(TEN, **MONTHS).query("events > 0")
    leaving, returning = table[table["from"] == "J"], table[table["from"] == "N"]
    close(leaving.at_risk, [2, 7, 6, 6, 6, 6, 8, 7, 6, 7, 6, 2])
    hazard = ".5 .6429 .8095 .9762 1.1429 1.3095 1.4345 1.7202 1.8869 2.0298 2.1964 2.6964"
    close(leaving.cumulative_hazard, figures(hazard), 5.1e-5)
    variance = ".250 .270 .298 .326 .354 .382 .397 .438 .466 .486 .514 .764"
    close(leaving.se**2, figures(variance), 5.1e-4)
    close(returning.at_risk, [1, 3, 4, 3, 2, 5, 4, 4, 3, 2])
    hazard = "1 1.3333 1.5833 1.9167 2.4167 2.6167 2.8667 3.1167 3.45 3.95"
    close(returning.cumulative_hazard, figures(hazard), 5.1e-5)
    variance = "1 1.111 1.174 1.285 1.535 1.575 1.637 1.700 1.811 2.061"
    close(returning.se**2, figures(variance), 5.1e-4)


def test_state_occupancy_table_2_4():
    table = mimac.occupancy(TEN[TEN.id == 76], **MONTHS).pivot(index="age", columns="state")
    assert table.index.tolist() == list(range(18, 31))
    close(table.persons.J, [0, 0, 0] + [1] * 10)
    close(table.persons.N, [0, 1, 1] + [0] * 10)
    close(table.exposure.J, figures(".5 0 .083 1 1 1 .75 1 1 1 1 1 .417"), 5.1e-4)
    close(table.exposure.N, figures(".167 1 .917 0 0 0 .25 0 0 0 0 0 0"), 5.1e-4)


@quiet
def test_aalen_johansen_table_2_5():
    table = mimac.aalen_johansen(TEN, **MONTHS).probabilities
    out, back = (
        table.query("origin == 'J' and state == 'N'"),
        table.query("origin == 'N' and state == 'J'"),
    )
    probability = figures("""
        .5 0 .1428571 .2857143 .4047619 .3690476 .4742063 .3556548 .2371032 .1185516 .2287326
        .4490947 .5409123 .4327298 .3245474 .4210406 .3157805 .2105203 .1052602 .2543835 .6271917
    """)
    variance = figures("""
        .125 0 .017492711 .029154519 .032056473 .028351420 .028903785 .026799238 .021280425
        .012347346 .020075818 .027585427 .026181931 .026119191 .023469628 .025223801 .022498163
        .017385650 .009886262 .025396927 .075842235
    """)
    close(out.probability, probability, 5.1e-8)
    close(out.se**2, variance, 5.1e-10)
    close(back.probability, [0, *(1 - probability[1:])], 5.1e-8)
    close(back.se**2, [0, *variance[1:]], 5.1e-10)


@pytest.fixture
def glhs(cases):
    return pd.read_csv(cases / "glhs" / "episodes.csv")


@quiet
def test_aalen_johansen_table_2_6(glhs):
    # Ages from days or from decimal years break some ties between months, and put the value at
    # 20 anywhere from 0.8564 to 0.8569. tests/stages/ checks whole months to five decimals.
    ages = [15, 20, 25, 30, 40, 50]
    table = mimac.aalen_johansen(glhs, at=ages, dates="cmc").probabilities
    job = table.query("origin == 'J' and state == 'J'")
    close(job.probability, [0.926, 0.856, 0.707, 0.684, 0.699, 0.688], 1e-3)
    close(job.lower, [0.827, 0.786, 0.641, 0.618, 0.624, 0.600], 1e-3)
    close(job.upper, [1.000, 0.926, 0.774, 0.749, 0.774, 0.775], 1e-3)


def test_observed_paths_table_2_8(glhs):
    paths = mimac.sequences(glhs, top=5, dates="cmc")
    first = paths.query("step == 0")
    assert first.path.str.replace(" > ", "").tolist() == ["J", "JNJ", "JN", "JNJNJ", "JNJN"]
    assert first.persons.tolist() == [67, 54, 44, 16, 10]
    close(first.share, [0.3333, 0.2687, 0.2189, 0.0796, 0.0498], 5.1e-5)
    ages = "21.71 26.17 24.88 20.83 23.96 25.62 29.62 20.12 21.21 29.62"
    close(paths.query("step > 0").median_age, figures(ages), 5.1e-3)
    by_sex = mimac.sequences(glhs, top=5, by="sex", dates="cmc").query("step == 0")
    assert by_sex.persons.tolist() == [41, 15, 13, 10, 10, 52, 41, 6, 3, 3]


def test_the_interval_censored_rate_of_the_course_notes():
    tests = [(0, 0.5, 2300, 19), (0.5, 1, 2215, 14), (1, 2, 968, 12)]
    rows = [
        (f"{start}{state}", date, seen, men)
        for start, stop, negative, positive in tests
        for state, men in (("negative", negative), ("positive", positive))
        for date, seen in ((start, "negative"), (stop, state))
    ]
    waves = pd.DataFrame(rows, columns=["id", "date", "state", "men"])
    fitted = mimac.panel_rates(waves, ages=[0, 2], exact=[], weight="men", **AGES)
    close(fitted.table.rate, [0.013890], 5.1e-7)
