"""Macro on 100 ages and 50 years, beside micro with a million persons on the same model."""

import numpy as np

from benchmarks.harness import Report, seconds
from mimac.model.model import Child, Event, Model, Rates
from mimac.model.people import People
from tests.macro.helpers import project
from tests.micro.models import simulate

START, AGES, PERSONS = 2000, 100, 1_000_000


def synthetic_model(regions: int, years: int) -> Model:
    """Sex, region, education and health: 40 states a region, with rates by age and decade."""
    random = np.random.default_rng(1)
    sizes = {"sex": 2, "region": regions, "education": 5, "health": 4}
    ages, periods = np.arange(AGES, dtype=float), np.arange(START, START + years, 10.0)

    def rates(variables: tuple[str, ...], by_age: np.ndarray, moves: np.ndarray) -> Rates:
        """`moves` is by the last variable's category and the destination."""
        shape = (*(sizes[name] for name in variables), len(periods), AGES, 1, moves.shape[1])
        values = (
            random.uniform(0.5, 1.5, shape) * by_age[:, None, None] * moves[:, None, None, None]
        )
        return Rates(variables, periods, ages, np.zeros(1), values)

    neighbours = sum(np.roll(np.eye(regions), step, axis=1) for step in (-2, -1, 1, 2))
    dying = rates(("sex", "health"), 4e-5 * np.exp(0.09 * ages), np.arange(1, 5)[:, None] / 2)
    bearing = rates(("education", "sex"), 0.07 * (abs(ages - 30) < 15), np.array([[1], [0]]))
    moving = rates(("education", "region"), np.full(AGES, 0.01), neighbours)
    studying = rates(("sex", "education"), 0.2 * (abs(ages - 18) < 12), np.eye(5, k=1))
    ailing = rates(("sex", "health"), 0.02 + ages / 2000, np.eye(4, k=1) + np.eye(4, k=-1))
    child = Child(("region",), {"education": 0, "health": 0}, (), ("sex",), np.array([0.49, 0.51]))
    events = (
        Event("death", dying, exit=True),
        Event("birth", bearing, child=child),
        Event("move", moving, changes="region"),
        Event("study", studying, changes="education"),
        Event("health", ailing, changes="health"),
    )
    variables = {name: tuple(map(str, range(size))) for name, size in sizes.items()}
    return Model(variables, events, START, START + years)


def synthetic_people(model: Model) -> list[People]:
    """A million persons, in every state and at every age."""
    cells = np.indices((*map(len, model.variables.values()), AGES)).reshape(5, -1)
    age, start = cells[-1].astype(float), np.full(cells.shape[1], float(START))
    count = np.exp(-((age / 80) ** 6))
    count *= PERSONS / count.sum()
    rows, states = np.arange(len(age)), cells[:-1].astype(np.int16)
    return [People(False, rows, count, states, start * np.nan, age, age + 1, start, start)]


def _macro(model: Model, people: list[People]) -> None:
    projected = project(model, people)
    projected.expected.population(["sex", "region"])
    projected.events_by(["sex", "region"])


def _micro(model: Model, people: list[People], scale: float = 1) -> None:
    simulate(model, people, scale=scale, seed=1, by=["sex", "region"])


def run(report: Report, quick: bool) -> None:
    years = 5 if quick else 50
    small = synthetic_model(5, 1)
    report.figure("Macro, first call", seconds(lambda: _macro(small, synthetic_people(small))), "s")
    _micro(small, synthetic_people(small), 0.001)
    model, large = synthetic_model(5, years), synthetic_model(50, years)
    people = synthetic_people(model)
    macro = seconds(lambda: _macro(model, people), repeats=3)
    micro = seconds(lambda: _micro(model, people))
    report.figure(f"Macro, 100 ages × 200 states × {years} years, with tables", macro, "s")
    report.figure("Micro with a million persons, on the same model", micro, "s")
    report.figure("Macro's time over micro's", macro / micro, "×", at_most=1)
    people = synthetic_people(large)
    report.figure("Macro with 2,000 states", seconds(lambda: _macro(large, people)), "s")
