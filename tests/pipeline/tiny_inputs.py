"""Tiny synthetic tables for every place at which a study names a file."""

from itertools import product

import numpy as np
import pandas as pd

PERSONS = 120
SEXES, STATES, AGES = ["female", "male"], ["good", "poor"], [0, 4, 8]

# Tables whose meaning depends on the keys that say how to read them. A space ends a row.
SPECIAL = {
    # A tie, a self-move, a gap, an open end, a duplicate, and a row after a death.
    "episodes": """id,birth,start,stop,from,to,sex,share
        1,1200,1212,1236,good,poor,f,1 1,1200,1236,1236,poor,good,f,1
        1,1200,1236,1260,good,good,f,1 1,1200,1260,1290,good,dead,f,1
        2,1203,1215,1240,poor,,m,2 2,1203,1250,,poor,,m,2
        3,1206,1206,1270,good,dead,m,3 3,1206,1206,1270,good,dead,m,3
        4,1209,1209,1230,good,dead,f,4 4,1209,1230,1280,dead,good,f,4""",
    "gap": "id,start,stop,from,to 1,0,1,good,dead 2,0,2,good, 3,4,5,good,dead 4,4,6,good,",
    "spells": "id,birth,start,stop 1,1200,1212,1236 1,1200,1250,1270 2,1203,1215,1240",
    "wide": "id,start,stop,ill,treated,was_ill 1,1,9,3,4,1 2,2,8,5,6,0",
    "log_in_months": "id,date,to 1,30,poor 2,70,poor",
    "persons_by_age": "id,birth,start,stop,from 1,2000,1,100,good 2,2001,2,110,good",
    "intervals_in_years": "lower,upper 2002,2004 2003,2007 2006,2008",
    "people_by_year": "id,birth,date,sex 1,2015,2020,female 2,2017,2020,male",
    "people_by_day": "id,birth,date,sex 1,2015-02-30,2020-03-01,male 2,2017-05-20,2020-06-01,male",
    "residents_by_origin": "origin,sex,age,count east,female,3,5 west,male,3,7",
    "migrants_by_origin": "origin,period,sex,age,count east,2020,female,3,5 west,2020,male,3,7",
    "people_by_period": "period,sex,age,count 2021,female,3,5 2021,male,3,7",
    "rates_by_duration": "duration,rate 0,0.1 0.5,0.9",
}


def write_inputs(folder, seed):
    """Write all the tables. Another seed gives other figures in all but the special ones."""
    folder.mkdir()
    rng = np.random.default_rng(seed)
    for name, table in (_histories(rng) | _grouped(rng)).items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.4f")
    for name, rows in SPECIAL.items():
        (folder / f"{name}.csv").write_text("\n".join(rows.split()))
    with pd.ExcelWriter(folder / "counts.xlsx") as workbook:
        for sheet in ("first", "second"):
            counts = _grid(rng, "events", 10, 30, age=AGES).assign(exposure=200)
            counts.to_excel(workbook, sheet_name=sheet, index=False)
    rows = [f"{place};{age};{10 + seed};100.250" for place in ("Sør", "Nord") for age in AGES]
    text = "\n".join(["place;age;events;exposure", *rows])
    (folder / "counts.csv").write_text(text, encoding="cp1252")


def _grid(rng, column, low, high, **keys):
    """A random figure for each combination of the keys."""
    table = pd.DataFrame(product(*keys.values()), columns=list(keys))
    return table.assign(**{column: rng.uniform(low, high, len(table))})


def _histories(rng):
    """Short lives in quarters of a year, so that events tie and fall on the edges of bands."""
    # The dates do not depend on the seed, so that any log fits any file of persons.
    number = np.arange(PERSONS)
    birth = 2000 + number % 16 / 4
    start = birth + 1.5 * (number % 3 == 0)
    persons = pd.DataFrame({"id": number, "birth": birth, "start": start}).assign(
        stop=start + 1 + number % 37 / 4,
        sex=rng.choice(SEXES, PERSONS),
        health=rng.choice(STATES, PERSONS),
        sight=rng.choice(STATES, PERSONS),
        income=rng.integers(1, 9, PERSONS),
        height=rng.integers(1, 9, PERSONS),
    )
    log, waves = [], []
    for person in persons.itertuples():
        dies, frailty = rng.random() < 0.7, rng.lognormal(sigma=0.8)
        quarters = np.arange(person.start + 0.25, person.stop, 0.25)
        for variable in ("sight", "health"):
            dates = quarters[rng.random(len(quarters)) < 0.08 * frailty]
            first = STATES.index(getattr(person, variable))
            states = [STATES[(first + step) % 2] for step in range(len(dates) + 1)]
            log += [(person.id, d, variable, to) for d, to in zip(dates, states[1:], strict=True)]
        who = (person.id, person.birth, person.sex)
        for date in np.arange(person.start, person.stop):
            waves.append((*who, date, states[np.searchsorted(dates, date, side="right")]))
        waves.append((*who, person.stop, "dead" if dies else "alive"))
        log += [(person.id, person.stop, "", "dead")] * dies
    waves = pd.DataFrame(waves, columns=["id", "birth", "sex", "date", "state"])
    lower = rng.integers(0, 8, PERSONS)
    return {
        "persons": persons,
        "log": pd.DataFrame(log, columns=["id", "date", "variable", "to"]),
        "waves": waves[waves["state"] != "alive"],
        "waves_with_survivors": waves,
        "intervals": persons[["sex", "income"]].assign(lower=lower, upper=lower + 2),
    }


def _grouped(rng):
    groups = {"sex": SEXES, "health": STATES, "age": ["0-3", "4-7"]}
    rates = _grid(rng, "rate", 0.05, 0.2, period=[2021], age=["0-1", "2-3", "4-5"])
    girls = rng.uniform(0.3, 0.7, 2).round(2)
    return {
        # With a missing figure, and without the higher ages and the earlier years.
        "rates": rates.assign(rate=rates["rate"].mask(rates["age"] == "2-3")),
        "standard": _grid(rng, "count", 50, 100, age=AGES),
        "population": _grid(rng, "count", 40, 50, **groups),
        "residents": _grid(rng, "count", 20, 30, **groups),
        "migrants": _grid(rng, "count", 2, 6, period=[2020], **groups),
        "other_counts": _grid(rng, "events", 10, 30, age=AGES).assign(exposure=200),
        "newborns": pd.DataFrame({"sex": SEXES, "share": [girls[0], 1 - girls[0]]}),
        "other_newborns": pd.DataFrame({"sex": SEXES, "share": [girls[1], 1 - girls[1]]}),
        "targets": _grid(rng, "count", 100, 150, year=[2020], event=["death"]),
        "totals": _grid(rng, "count", 300, 340, year=[2021]),
        "multipliers": _grid(rng, "multiplier", 0.5, 2, year=[2020], event=["death"]),
    }
