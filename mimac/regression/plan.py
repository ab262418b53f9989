"""What each process of a model reads from the histories, and the equations that it becomes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.arrays import Floats
from mimac.core.errors import InputError, warn
from mimac.core.ticks import Ticks
from mimac.histories.episodes import Episodes
from mimac.histories.metadata import HistoryMetadata, join_splits
from mimac.rates.episode_source import Loader
from mimac.rates.grid import CLOCKS, Grid, indices_of, integers_if_whole
from mimac.reading.labels import fold
from mimac.regression.cells import Index
from mimac.study.estimation import Estimate
from mimac.study.regression import DISCRETE, Process, RateModel

ORIGIN = "origin"

Categories = Callable[[str], "Sequence[str] | None"]
"""A column's categories, or None for a continuous one."""


@dataclass(frozen=True)
class Plan:
    """One process, checked against the histories."""

    name: str
    process: Process
    grid: Grid
    """The model's bands. Outside them nothing counts, whether or not the process reads them."""
    clocks: tuple[str, ...]
    """Those that the process reads."""
    states: tuple[str, ...]
    levels: Mapping[str, pd.Series]
    """For each covariate with few values, what the formula sees, by label."""
    numbers: tuple[str, ...]
    """The continuous covariates."""
    when: Mapping[str, pd.Series]
    """Whether each label of a `when` column is at risk."""

    @property
    def origins(self) -> list[int]:
        """The states that the process may leave."""
        return indices_of(self.states, self.process.origin or self.states, "from")

    @property
    def destinations(self) -> list[int]:
        """The states that it may enter."""
        named = [] if self.process.response else self.process.destination or self.states
        return indices_of(self.states, named, "to")

    @property
    def attributes(self) -> tuple[str, ...]:
        """The columns that are loaded as categories."""
        return tuple({**self.levels, **self.when})

    def load(self, loader: Loader) -> Episodes:
        """Call a loader of episodes with what the process needs."""
        response = [self.process.response] if self.process.response else []
        episodes = loader(
            variable=self.process.variable,
            attributes=self.attributes,
            numbers=tuple(dict.fromkeys([*self.numbers, *response])),
            durations=self.grid.durations is not None or "duration" in self.clocks,
        )
        # A cut at which nothing changes would count as a partial step.
        return join_splits(episodes) if self.process.family in DISCRETE else episodes

    def bands(self, clocks: Sequence[str]) -> Grid:
        """The grid with one wide band for each clock that is not among `clocks`."""
        return self.grid.collapsed(clock for clock in self.grid.banded if clock not in clocks)

    def edges(self, clocks: Sequence[str]) -> dict[str, Ticks]:
        """The same, as ticks."""
        grid = self.bands(clocks)
        return {clock: grid.edges(clock) for clock in grid.banded}

    def clock_columns(self, bands: Mapping[str, Index], clocks: Sequence[str]) -> dict[str, Floats]:
        """The lower edge and the middle of each row's bands."""
        columns: dict[str, Floats] = {}
        for clock in clocks:
            if clock in bands:
                columns |= band_columns(clock, self.grid.years[clock], bands[clock])
        return columns

    def covariate(self, name: str, codes: np.ndarray) -> pd.Categorical | Floats:
        """What the formula sees of an attribute, from its codes."""
        values = self.levels[name]
        if pd.api.types.is_numeric_dtype(values):
            return values.to_numpy()[codes]
        return pd.Categorical.from_codes(codes, values.index)


def band_columns(clock: str, edges: Sequence[float] | Floats, band: Index) -> dict[str, Floats]:
    """The columns `clock` and `clock_mid`."""
    years = np.asarray(edges, np.float64)
    middles = (years[:-1] + years[1:]) / 2
    return {clock: integers_if_whole(years[:-1])[band], f"{clock}_mid": middles[band]}


def model_grid(model: RateModel, estimate: Estimate | None = None) -> Grid:
    """The model's bands, which default to those of `[estimate]`. Refuses a clock with none."""
    timed = any("duration" in clocks_read(process) for process in model.parts.values())
    grid = Grid(
        ages=model.ages or (estimate.ages if estimate else None),
        periods=model.periods or (estimate.periods if estimate else None),
        durations=model.durations or (estimate.durations if estimate and timed else None),
        boundary=model.boundary or (estimate.boundary if estimate else "left"),
    )
    if model.family == "cox":
        # Risk sets are (entry, exit], so an event on an edge belongs to the band before it.
        grid = replace(grid, boundary="right")
    for process in model.parts.values():
        wanted = clocks_read(process, baseline=False) + ("age",) * bool(model.extend)
        for clock in set(wanted) - set(grid.banded):
            mend = f"Give `{clock}s` in the model or in [estimate]"
            problem = f"The model reads {clock}, which has no bands"
            raise InputError(problem, mend=mend, key=f"{clock}s")
        for clock in set(wanted) if process.family in DISCRETE else ():
            if np.diff(grid.edges(clock)).min() < ticks.from_years(process.step) * 0.999:
                problem = f"A band of {clock} is shorter than one step of discrete time"
                raise InputError(problem, mend="Shorten `step`, or widen the bands", key="step")
    return grid


def clocks_read(process: Process, *, baseline: bool = True) -> tuple[str, ...]:
    """The clocks in a process's formulas and its curve, and with `baseline` Cox's time scale."""
    if process.family == "cox" and not baseline:
        process = process.model_copy(update={"family": "poisson"})
    read = process.columns
    return tuple(clock for clock in CLOCKS if clock in read or f"{clock}_mid" in read)


def covariates(process: Process) -> dict[str, bool]:
    """Those of `process.columns` that come from the histories' attributes and variables."""
    return {
        column: only_categories
        for column, only_categories in process.columns.items()
        if column != ORIGIN and column.removesuffix("_mid") not in CLOCKS
    }


def make_plans(model: RateModel, grid: Grid, metadata: HistoryMetadata) -> dict[str, Plan]:
    """The plan of each process, by name."""
    refuse_weighted_cox(model, weighted=metadata.weighted)
    if grid.periods is not None:
        metadata.require_calendar("periods")
    if any("period" in clocks_read(process) for process in model.parts.values()):
        metadata.require_calendar("clock")
    _warn_of_hidden_columns(model, metadata)
    return {
        name: make_plan(name, part, grid, metadata.states(part.variable), metadata.categories)
        for name, part in model.parts.items()
    }


def refuse_weighted_cox(model: RateModel, *, weighted: bool) -> None:
    """statsmodels' Cox regression has no weights, and ignoring them would give wrong effects."""
    if weighted and model.family == "cox":
        mend = f'Use family = "poisson" with C({model.clock}), which takes them'
        raise InputError("Cox regression takes no survey weights", mend=mend, key="family")


def _warn_of_hidden_columns(model: RateModel, metadata: HistoryMetadata) -> None:
    """A file's `age` is often the age at entry, and its `origin` a country."""
    in_file = {fold(name) for name in metadata.codebook.attributes}
    for process in model.parts.values():
        for name in sorted((process.columns.keys() - covariates(process).keys()) & in_file):
            meaning = "the state that is left" if name == ORIGIN else "the clock's band"
            warn(
                f"In a model, `{name}` is {meaning}, not the file's column of that name. "
                "To use the column, rename it with `columns` in [histories]."
            )


def make_plan(
    name: str, process: Process, grid: Grid, states: Sequence[str], labels: Categories
) -> Plan:
    """Decide which covariates are numbers, and check the states and categories named."""
    clocks, levels, numbers = clocks_read(process), {}, []
    for column, only_categories in covariates(process).items():
        if (known := labels(column)) is None:
            if only_categories:
                mend = "Group its values in the file, or use s()"
                raise InputError(f"{column!r} has too many values to be categories", mend=mend)
            numbers.append(column)
            continue
        text = pd.Series(known, known, dtype=object)
        values = pd.to_numeric(text, errors="coerce")
        levels[column] = text if only_categories or values.isna().any() else values
    when = {key: _at_risk(key, wanted, labels(key)) for key, wanted in process.when.items()}
    plan = Plan(name, process, grid, clocks, tuple(states), levels, tuple(numbers), when)
    _ = plan.origins, plan.destinations
    return plan


def _at_risk(column: str, wanted: Sequence[str], known: Sequence[str] | None) -> pd.Series:
    if known is None:
        mend = "Name a column of categories"
        raise InputError(f"{column!r} is continuous", mend=mend, key="when")
    folded = [fold(label) for label in known]
    chosen = indices_of(folded, [fold(label) for label in wanted], f"when.{column}")
    return pd.Series(np.isin(np.arange(len(known)), chosen), known)
