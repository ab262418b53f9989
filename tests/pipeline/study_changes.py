"""A change to each key of the study file, with a study in which that change matters.

A new key needs an entry in `IN_THE_FULL_STUDY` if several stages read its section, and otherwise
in `IN_SMALL_STUDIES`. The files are those of `tiny_inputs.py`.
"""

import copy
import tomllib
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Change:
    """Two studies that differ in one key, or in the content of one file."""

    key: str
    before: dict
    after: dict
    outcome: str
    """What a fresh run of `after` gives: "other results", "same tables" or "refused"."""
    rewritten_file: str | None


@dataclass(frozen=True)
class To:
    """A key's new value, where more must be said than the value."""

    value: Any
    outcome: str = "other results"
    companions: dict = field(default_factory=dict)
    """Keys beside it that must change too, if the study is to stay valid."""


def refused(value):
    return To(value, "refused")


def same_tables(value):
    return To(value, "same tables")


def edit(study, at="", /, **values):
    """A copy with new values under the dotted key `at`. None removes a key; `from_` is `from`."""
    study = section = copy.deepcopy(study)
    for step in filter(None, at.split(".")):
        section = section[int(step)] if step.isdigit() else section.setdefault(step, {})
    for name, value in values.items():
        section[name.rstrip("_")] = copy.deepcopy(value)
        if value is None:
            del section[name.rstrip("_")]
    return study


def vary(study, at="", given=None, /, **values):
    """A change for each value, from the study with the keys `given` under `at`.

    `FILE="name"` changes the content of that file.
    """
    before = edit(study, at, **given) if given else study
    for name, value in values.items():
        key, to = f"{at}.{name}".strip("._"), value if isinstance(value, To) else To(value)
        if name == "FILE":
            yield Change(key, before, before, to.outcome, to.value)
        else:
            after = edit(before, at, **{name: to.value}, **to.companions)
            yield Change(key, before, after, to.outcome, None)


# It has every stage but `panel`, which needs histories of another layout.
FULL = tomllib.loads("""
variables = { sex = ["female", "male"], health = ["good", "poor"], sight = ["good", "poor"] }
estimate = { variable = "health", ages = [0, 4, 8, 12] }
life_table = { bootstrap = 2, to_age = 12 }
actuarial = { variable = "health", to_age = 12 }
lexis = { variable = "health", periods = [2000, 2008, 2016] }
kaplan_meier = { variable = "health" }
nelson_aalen = { variable = "health" }
aalen_johansen = { variable = "health" }
turnbull = { times = { file = "intervals.csv" } }
long_period = { variable = "health", nodes = [2, 4, 6], bootstrap = 2 }
sequences = { variable = "health", ages = [0, 4, 8] }
models.first = { variable = "health", from = "good", to = "dead", formula = "age" }
replay = { copies = 1 }
population = { file = "population.csv", set = { sight = "good" } }
projection = { from = 2020, to = 2021, by = ["sex"] }
simulation = {}
alignment = { events = "death", ages = [0] }
uncertainty = { bootstrap = 2, ages = [0] }

[histories]
layout = "events"
file = "log.csv"
persons = { file = "persons.csv" }
dates = "year"
exits = "dead"

[events]
death = { exit = true, rates = { estimate = true, to = "dead", outside = "carry" } }
illness = { changes = "health", to = "poor", rates = 0.2 }

[events.birth]
when = { sex = "female" }
rates = 0.2
child = { inherit = ["health", "sight"], draw = { file = "newborns.csv" } }
""")


def part(*sections):
    return {name: FULL[name] for name in sections}


def estimating(section):
    return part("histories", section)


ESTIMATED = part("histories", "estimate")
MODELLED = part("histories", "estimate", "models")
PROJECTED = edit(part("variables", "population", "events", "projection"), "events.death", rates=0.1)
PANEL = {
    "histories": {"layout": "panel", "file": "waves.csv", "dates": "year"},
    "panel": {"ages": [0, 12], "exact": "dead"},
}
SIGHT = {"set": {"sight": "good"}}
MIGRANTS = {"file": "migrants.csv", **SIGHT}
RATE_TABLE = {"file": "rates.csv", "borrow": True, "outside": "carry"}
CARRY_PERIODS = {"outside_periods": "carry"}
GAP = {"file": "gap.csv", "dates": "age"}
ADJUSTMENT = {"events": "illness", "factor": 2}

# Only the stages' keys are compared for these. Nothing is started, and no address is used.
CLUSTERS = tomllib.loads("""
local = { workers = 3, memory = "1GB", wait_seconds = 5 }
slurm = { kind = "slurm", min_workers = 2, queue = "q", account = "a", interface = "lo" }
pbs = { kind = "pbs", walltime = "02:00:00", host = "127.0.0.1" }
sge = { kind = "sge", directives = ["-V"], setup = ["true"] }
kubernetes = { kind = "kubernetes", image = "i", namespace = "n", secret = "s" }
scheduler.kind = "scheduler"
scheduler.address = "tls://127.0.0.1:1"
scheduler.tls = { ca_file = "a.pem", certificate = "b.pem", key = "c.pem" }
""")


# Keys that several sections share.


def window(study, at):
    ends = {"from_date": 2004, "to_date": 2008, "from_age": 3, "to_age": 5}
    return vary(study, f"{at}.window", **ends, after="poor", until="poor", max_events=1)


def tallied(study, at):
    yield from vary(study, at, ages=[0, 6, 12], by="sex", variable="sight", boundary="right")
    yield from window(study, at)


def estimator(at, given=None, /, **values):
    study = edit(estimating(at), at, **given or {})
    yield from vary(study, at, by="sex", variable="sight", level=0.8, **values)
    yield from window(study, at)


def curve(at, given=None, **values):
    yield from estimator(at, given, clock="follow_up", from_age=2, to_age=6, at=[2, 5], **values)
    yield from vary({"histories": GAP, at: {}}, at, gaps="carry")


def rate_table(study, at):
    multistate = at == "life_table.rates"
    study = with_rates(study, at, RATE_TABLE | ({} if multistate else CARRY_PERIODS))
    yield from vary(study, at, FILE="rates.csv", per=2, probabilities="year", borrow=refused(False))
    yield from vary(study, at, outside="zero")
    yield from vary(study, at, outside_periods=refused("zero") if multistate else "zero")


def rates(study, at):
    """Every key of a table of rates, and of a reference to rates made in the run."""
    yield from rate_table(study, at)
    of_event = "events" in study
    deaths = {"from": "good", "to": "dead", "outside": "carry"}
    deaths |= {"variable": "health"} if of_event else {}
    sets = {"b": {"variable": "health", "ages": [0, 6]}}
    estimated = edit(study | ESTIMATED, "estimate", ages=[0, 3, 6], sets=sets)
    estimated = with_rates(estimated, at, deaths | {"estimate": True})
    yield from vary(estimated, at, estimate="b", outside="zero")
    if of_event:
        yield from vary(estimated, at, variable="sight")
    models = {"a": {"variable": "health"}, "b": FULL["models"]["first"]}
    modelled = with_rates(edit(study | ESTIMATED, models=models), at, deaths | {"model": "a"})
    yield from vary(modelled, at, model="b", from_="poor", to="poor")
    joint = edit(modelled, models={"a": {"processes": models}})
    yield from vary(joint, at, {"process": "a"}, process="b")
    to_file = dict.fromkeys(deaths) | RATE_TABLE | (CARRY_PERIODS if of_event else {})
    panel = with_rates(study | PANEL, at, deaths | {"panel": True})
    yield from vary(panel, at, panel=To(None, companions=to_file))


def with_rates(study, at, source):
    section, _, name = at.rpartition(".")
    return edit(study, section, **{name: source})


def people(at):
    """The keys of a population, of immigrants or of net migration."""
    given = {"set": {"health": "good", "sight": "good"}}
    table = "residents.csv" if at.endswith("population") else "migrants.csv"
    yield from vary(PROJECTED, at, {"file": table, **SIGHT}, FILE=table, set={"sight": "poor"})
    by_origin = given | {"file": table.replace(".", "_by_origin."), "add_over": "origin"}
    yield from vary(PROJECTED, at, by_origin, add_over=refused(None))
    if not at.endswith("population"):
        by_period = given | {"file": "people_by_period.csv", "outside_periods": "carry"}
        yield from vary(PROJECTED, at, by_period, outside_periods="zero")
    if not at.endswith("net_migration"):
        by_year = given | {"file": "people_by_year.csv", "dates": "calendar_year"}
        yield from vary(PROJECTED, at, by_year, dates="year", date_place="start")
        by_day = given | {"file": "people_by_day.csv", "on_fault": "drop"}
        yield from vary(PROJECTED, at, by_day, on_fault=refused("stop"), repairs=["last_day"])


def process(study, at):
    values = {"family": "logit", "formula": "sex", "random": "1 | id", "when": {"sex": "male"}}
    yield from vary(study, at, from_="poor", to="poor", variable="sight", **values)
    yield from vary(study, at, {"formula": "1"}, curve="gompertz")
    yield from vary(study, at, {"formula": "1", "curve": "gompertz"}, clock="duration")
    yield from vary(study, at, {"family": "logit"}, step=2)
    normal = {"family": "normal", "to": None, "response": "income"}
    yield from vary(study, at, normal, response="height")


# The changes.


def sections():
    """Each section is removed from the full study, or added to it."""
    needed = {"variables", "histories", "estimate", "population", "events"}
    needed |= {"projection", "simulation"}
    for name in FULL:
        yield from vary(FULL, **{name: refused(None) if name in needed else None})
    yield from vary(FULL, panel=refused(PANEL["panel"]))
    yield from vary(FULL, immigration=MIGRANTS, net_migration=MIGRANTS, indicators={})
    yield from vary(FULL, scenarios={"b": {"adjust": [ADJUSTMENT]}}, publication={"min_count": 5})
    # Micro warns of a two-sex event that is not aligned.
    yield from vary(edit(FULL, "events.illness", two_sex="sex"), alignment=None)
    unaligned = edit(FULL, alignment=None)
    yield from vary(unaligned, simulation=None)
    # Macro cannot run on rates by duration.
    timed = edit(unaligned, "events.illness", rates="rates_by_duration.csv")
    yield from vary(timed, simulation=refused(None))


def in_the_full_study():
    yield from sections()
    yield from vary(FULL, title="Another title", seed=1)
    failing_sight = edit(FULL, "events.illness", changes="sight")
    yield from vary(failing_sight, impossible=[{"health": "poor", "sight": "poor"}])
    yield from vary(FULL, "variables", health=["poor", "good"])
    yield from vary(FULL, "histories", FILE="log.csv")
    yield from vary(FULL, "histories.persons", FILE="persons.csv")
    yield from vary(FULL, "population", FILE="population.csv")
    modelled = edit(FULL, "events.death.rates", estimate=None, model="first", from_="good")
    modelled = edit(modelled, "life_table", rates={"model": "first"})
    modelled = edit(modelled, actuarial={"rates": {"model": "first"}, "from": "good"})
    yield from vary(modelled, "models.first", formula="C(age)")
    yield from tallied(FULL, "estimate")
    yield from vary(FULL, "estimate", periods=[2000, 2006, 2016], level=0.8, interval="log")
    yield from vary(FULL, "estimate", durations=refused([0, 2, 12]))
    with_set = edit(FULL, "estimate.sets.b", variable="health")
    with_set = edit(with_set, "events.death.rates", estimate="b")
    yield from tallied(with_set, "estimate.sets.b")
    yield from vary(with_set, "estimate.sets.b", periods=[2000, 2006, 2016])
    yield from vary(with_set, "estimate.sets.b", durations=refused([0, 2, 12]))
    yield from vary(FULL, "projection", from_=2019, to=2022, by=["sex", "health"])
    yield from vary(FULL, "projection", variables=["sex", "health"])
    yield from vary(FULL, "simulation", scale=2, histories=True, shard_size=same_tables(200))
    yield from vary(FULL, "alignment", events="birth", by="sex", ages=[0, 4])
    yield from vary(FULL, "alignment", checkpoint_seconds=same_tables(0))
    with_scenario = edit(FULL, "scenarios.b", rates={"death": 0.3})
    yield from vary(with_scenario, "alignment", align_scenarios=True)
    targeted = edit(FULL, "alignment", target="targets.csv")
    yield from vary(targeted, "alignment", max_rounds=2, max_multiplier=1)
    yield from vary(targeted, "alignment.target", FILE="targets.csv")
    saved = edit(FULL, alignment={"multipliers": "multipliers.csv"})
    yield from vary(saved, "alignment.multipliers", FILE="multipliers.csv")
    totals = edit(FULL, "events", emigration={"exit": True, "rates": 0.1})
    totals = edit(totals, "alignment", events=[], ages=None)
    given = {"file": "totals.csv", "through": "emigration"}
    yield from vary(totals, "alignment.population", given, FILE="totals.csv", through="death")
    ages = {"expectancy_ages": [2], "open_age": 6, "working_ages": [2, 6]}
    yield from vary(FULL, "indicators", by="sex", deaths=[], women={"sex": "male"}, **ages)
    yield from vary(FULL, "publication", {"min_count": 5}, min_count=20)


def histories():
    study = {"estimate": {"ages": [0, 3, 12]}}
    given = {"file": "episodes.csv", "dates": "cmc", "date_place": "middle"}
    episodes = edit(study, "histories", **given, observed_until=2008, on_fault="drop")
    yield from vary(episodes, "histories", date_place="start", observed_until=2009, exits="dead")
    yield from vary(episodes, "histories", on_fault=refused("stop"), repairs=["drop_duplicates"])
    yield from vary(episodes, "histories", states=["poor", "good", "dead"], weight="share")
    yield from vary(episodes, "histories", begin_in="poor", self_moves="drop", spread_ties=True)
    yield from vary(episodes, "histories", reentry="never")
    by_duration = edit(episodes, "estimate", durations=[0, 1, 12])
    yield from vary(by_duration, "histories", first_duration="zero")
    yield from vary(edit(episodes, "estimate", by="sex"), "histories", attributes=refused("share"))
    given = {"layout": "spells", "file": "spells.csv", "dates": "cmc", "initial": "good"}
    spells = edit(study, "histories", **given)
    yield from vary(spells, "histories", initial="poor", inclusive_ends=True, gap_state="poor")
    yield from vary(spells, "histories", dates="stata", layout=refused("episodes"))
    given = {"layout": "wide", "file": "wide.csv", "dates": "age", "initial": "good"}
    wide = edit(study, "histories", **given, event_dates={"poor": "ill"})
    yield from vary(wide, "histories", event_dates={"poor": "treated"}, time_unit="months")
    yield from vary(wide, "histories", event_statuses={"poor": "was_ill"})
    given = {"layout": "events", "file": "log_in_months.csv", "dates": "age", "time_unit": "months"}
    log = edit(study, "histories", **given)
    log = edit(log, "estimate", periods=[2000, 2004, 2016])
    dates = {"birth": "calendar_year", "start": "age", "stop": "age"}
    log = edit(log, "histories.persons", file="persons_by_age.csv", dates=dates)
    yield from vary(log, "histories.persons", dates=dates | {"birth": "year"}, date_place="start")
    # "years" is the default, but when it is not written out the unit is that of the log.
    yield from vary(log, "histories.persons", time_unit="years")


def estimators():
    yield from curve("kaplan_meier", {"from": "good"}, from_="poor", to="poor", interval="plain")
    yield from curve("nelson_aalen", from_="good", to="poor", interval="plain")
    yield from vary(estimating("nelson_aalen"), "nelson_aalen", variance="greenwood")
    yield from vary(estimating("nelson_aalen"), "nelson_aalen", ties="rounded")
    yield from curve("aalen_johansen", interval="log")
    yield from vary(estimating("aalen_johansen"), "aalen_johansen", {"from_age": 2}, landmark=True)
    yield from estimator("long_period", nodes=[2, 6], step=2, bootstrap=3, durations=[0, 1])
    yield from estimator("sequences", top=2, ages=[0, 6])
    yield from vary(part("turnbull"), "turnbull", by="sex", level=0.8, interval="plain")
    times = {"weight": "income", "time_unit": "months"}
    yield from vary(part("turnbull"), "turnbull.times", FILE="intervals.csv", **times)
    dated = {"file": "intervals_in_years.csv", "dates": "calendar_year"}
    yield from vary({}, "turnbull.times", dated, dates="year", date_place="start")
    waves = {"histories": PANEL["histories"], "turnbull": {"to": "dead"}}
    yield from vary(waves, "turnbull", from_="good", to=["poor", "dead"], exact="dead", from_age=2)
    yield from vary(waves, "turnbull", variable=refused("sight"))
    yield from vary(PANEL, "panel", by="sex", level=0.8, exact=[])
    yield from vary(PANEL, "panel", moves={"good": "poor", "poor": ["good", "dead"]})
    yield from vary(PANEL, "panel", variable=refused("sight"))
    yield from vary(PANEL, "panel", {"ages": [0, 3, 6, 12]}, shape="gompertz")
    survivors = edit(PANEL, "histories", file="waves_with_survivors.csv")
    yield from vary(survivors, "panel", {"alive": "alive"}, alive=None)
    drawn = edit(PANEL | part("life_table"), "life_table", rates={"panel": True})
    yield from vary(drawn, seed=1, panel=refused(None))
    yield from vary(drawn, "panel", ages=[0, 6, 12])


def life_tables():
    study = ESTIMATED | part("life_table")
    yield from vary(study, "life_table", from_age=4, to_age=8, start={"good": 1}, absorbing="poor")
    yield from vary(study, "life_table", bootstrap=3, level=0.8)
    yield from rates({"life_table": {"to_age": 12}}, "life_table.rates")
    study = edit(estimating("actuarial"), "actuarial", ages=[0, 4, 8, 12])
    yield from tallied(edit(study, "actuarial", from_="good"), "actuarial")
    yield from vary(study, "actuarial", from_="good", to="poor", clock="duration", censoring="end")
    yield from vary(study, "actuarial", form="exponential", a=0.2, from_age=4, to_age=8)
    yield from vary(study, "actuarial", cohorts=[2000, 2002, 2004], radix=1000, level=0.8)
    yield from vary(study, "actuarial", {"from": "good"}, deleted="poor")
    yield from rates({"actuarial": {"to_age": 12}}, "actuarial.rates")
    study = edit(estimating("lexis"), "lexis", ages=[0, 4, 8, 12], compare="sex")
    yield from tallied(edit(study, "lexis", compare=None), "lexis")
    yield from vary(study, "lexis", plan="triangles", periods=[2000, 2016], from_="good", to="poor")
    yield from vary(study, "lexis", compare=None, baseline="male", level=0.8)
    yield from vary(study, "lexis", {"plan": "cohort-age"}, cohorts=[2000, 2002, 2004])
    yield from rate_table(study, "lexis.reference")
    study = edit(study, "lexis", periods=[2000, 2016], standard="standard.csv")
    yield from vary(study, "lexis.standard", FILE="standard.csv")


def file_keys():
    """Every file has these keys, so they are changed at one place only."""
    at, given = "actuarial.counts", {"file": "counts.csv", "decimal": ".", "encoding": "cp1252"}
    study = edit({}, at, **given)
    yield from vary(study, at, FILE="counts.csv", decimal=",", encoding="cp1250")
    yield from vary(study, at, columns={"region": "place"}, recode={"place": {"Nord": "North"}})
    yield from vary(study, at, missing=refused(["Nord"]), delimiter=refused(","))
    yield from vary(study, at, header_row=refused(2))
    yield from vary({}, at, {"file": "counts.xlsx", "sheet": "first"}, sheet="second")
    yield from vary(study, at, file="other_counts.csv")
    # "middle" is the default, but it may not be written out beside exposures.
    yield from vary(study, "actuarial", censoring=refused("middle"))


def models():
    at, first = "models.first", FULL["models"]["first"]
    study = edit(MODELLED, "estimate", durations=[0, 2, 12])
    yield from process(study, at)
    joint = edit(study, "models", first={"processes": {"a": first}})
    yield from process(joint, f"{at}.processes.a")
    yield from vary(study, at, ages=[0, 6, 12], boundary="right", max_iterations=1)
    clocks = {"formula": "period + duration", "periods": [2000, 2006, 2016]}
    yield from vary(study, at, clocks, periods=[2000, 2008, 2016], durations=[0, 1, 12])
    yield from vary(edit(study, "models", b=first | {"formula": "1"}), at, test_against="b")
    frail = {"to": "poor", "formula": "1", "random": "1 | id", "points": 3}
    yield from vary(study, at, frail, points=1)
    yield from vary(study, at, frail, survivors=refused(True))
    yield from vary(study, at, frail | {"from": None, "to": ["good", "poor"]}, correlated=False)
    study = edit(study, life_table={"rates": {"model": "first"}})
    given = {"formula": "age + income", "predict_at": {"income": 1}}
    yield from vary(study, at, given, predict_at={"income": 5}, extend=[0, 20])


def projections():
    for at in ("", "scenarios.b."):
        for name in ("population", "immigration", "net_migration"):
            yield from people(at + name)
    for at in ("rates", "macro_rates"):
        yield from rates(PROJECTED, f"events.death.{at}")
        yield from rates(edit(PROJECTED, "events.death", **{at: 0.1}), f"scenarios.b.{at}.death")
    study = edit(PROJECTED, "projection", by=None)
    yield from vary(study, "events.illness", changes="sight", to="good", set={"sight": "poor"})
    yield from vary(study, "events.illness", when={"sex": "male"}, at_age=5, two_sex="sex")
    timed = {"rates": "rates_by_duration.csv"}
    yield from vary(study | part("simulation"), "events.illness", timed, duration_of="sight")
    yield from vary(study, "events.birth", exit=True)
    inherit = To("sight", companions={"set": {"health": "good"}})
    yield from vary(study, "events.birth.child", inherit=inherit)
    given = {"inherit": "sight", "set": {"health": "good"}}
    yield from vary(study, "events.birth.child", given, set={"health": "poor"})
    yield from vary(study, "events.birth.child.draw", FILE="newborns.csv")
    draw = {"file": "other_newborns.csv"}
    yield from vary(study, "scenarios.b.draw.birth", draw, FILE="other_newborns.csv")
    study = edit(edit(study, "projection", to=2022), "scenarios.b", adjust=[ADJUSTMENT])
    at = "scenarios.b.adjust.0"
    yield from vary(study, at, events="death", factor=3, from_age=4, to_age=4, from_year=2021)
    yield from vary(study, at, to_year=2021, when={"sex": "male"}, to="good")
    yield from vary(study, at, {"factor": None, "trend": 0.1}, trend=0.2)
    study = ESTIMATED | part("replay")
    yield from vary(study, "replay", copies=2, top=2, observed_until=2005)
    study = ESTIMATED | part("variables", "population", "events", "projection")
    study |= part("simulation", "uncertainty")
    yield from vary(study, "uncertainty", bootstrap=3, runs=3, micro=False, level=0.8, ages=[0, 4])
    # 2 is the default, but it may not be written out without micro.
    yield from vary(study, "uncertainty", {"micro": False}, runs=refused(2))


IN_THE_FULL_STUDY = list(in_the_full_study())
IN_SMALL_STUDIES = [
    *histories(),
    *file_keys(),
    *estimators(),
    *life_tables(),
    *models(),
    *projections(),
]
