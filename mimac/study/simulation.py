"""Sections on micro and its alignment."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from mimac.study.bands import AgeGroups
from mimac.study.section import Labels, Section
from mimac.study.source import Source


def _share(value: Any) -> Any:
    return float(value) if isinstance(value, bool) else value


def _macro_or_table(value: Any) -> Any:
    return None if isinstance(value, str) and value == "macro" else value


class Simulation(Section):
    """Runs micro on the model and years of `[projection]`."""

    scale: float = Field(default=1, gt=0)
    """Simulated persons per real person. Results are reported at real scale."""
    histories: Annotated[float, BeforeValidator(_share)] = Field(default=0, ge=0, le=1)
    """`true` writes every simulated life history as Parquet. A fraction such as 0.01 writes that
    share of the lineages, so a sampled child's mother is in the sample too."""
    shard_size: int | None = Field(default=None, ge=1)
    """The maximum number of persons in a shard. It changes no table. Default: a sixteenth of all
    persons, but between 100,000 and 4 million."""


class PopulationTargets(Source):
    """Population totals on 1 January: columns `year`, `count`, and any of `age` and variables."""

    through: str
    """The event that makes up the difference: an exit such as emigration, or `"immigration"`."""


class Alignment(Section):
    """Multiplies hazards, year by year, until micro meets its targets."""

    events: Labels | None = None
    """The events to align, which may include `"immigration"`. Default: those of the target table,
    or all those of macro."""
    by: Labels | None = None
    """The variables that define a cell, each of which has its own target and multiplier. Default:
    those of the target table, or none."""
    ages: AgeGroups | None = None
    """Lower edges of the age bands, in whole years; the last band is open. Default: those of the
    target table, or five-year bands to 100."""
    target: Annotated[Source | None, BeforeValidator(_macro_or_table)] = None
    """`"macro"`, the default, or a table of event counts: columns `year`, `event`, `count`, and
    any of `age` and variables."""
    population: PopulationTargets | None = None
    """Population totals, which are met by adjusting one event."""
    multipliers: Source | None = None
    """An earlier run's `alignment.csv`. Its multipliers are applied as they are, and there are no
    targets."""
    align_scenarios: bool = False
    """Whether each scenario is aligned to its own targets. By default it keeps the baseline's
    multipliers, so that alignment does not cancel the scenario's effect."""
    max_rounds: int = Field(default=20, ge=2, le=1000)
    """The maximum number of passes over the shards for each year. A target that is still not met is
    then reported."""
    max_multiplier: float = Field(default=1000, ge=1, le=1e6)
    """The largest multiplier. A target that needs more is reported as a shortfall."""
    checkpoint_seconds: float = Field(default=300, ge=0)
    """How often the shards are saved, so that an interrupted run can resume."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        others = sorted(self.model_fields_set - {"multipliers"})
        if self.multipliers is not None and others:
            listed = ", ".join(f"`{name}`" for name in others)
            raise ValueError(f"saved `multipliers` already define the cells; remove {listed}")
        return self


class Replay(Section):
    """Simulates each observed person over their own time at risk, with `[estimate]`'s rates."""

    copies: int = Field(default=10, ge=1, le=10_000)
    """How many times each person is simulated. Simulated counts are means over the copies."""
    top: int = Field(default=10, ge=1, le=400)
    """How many of the most frequent observed paths to compare."""
    observed_until: float | None = None
    """The decimal year (or age, where the data have no dates) at which observation would have
    ended for those who reached an absorbing state. Default: the latest time in the data."""
