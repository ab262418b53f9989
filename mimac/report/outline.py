"""What the report shows, in order. A part whose stage did not run is left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from mimac.report import listings
from mimac.report.chart import Chart
from mimac.report.charts import curves, diagram, life_tables, paths, projection, rates, structure
from mimac.report.listings import TextTable
from mimac.report.view import View

Part = Callable[[View], Chart | TextTable]


@dataclass(frozen=True)
class Topic:
    """A section: the stages whose sentences open it, and its figures and tables."""

    title: str
    stages: tuple[str, ...]
    parts: tuple[Part, ...]


TOPICS = (
    Topic(
        "The data",
        ("histories", "assumptions"),
        (diagram.states, listings.data_quality, listings.faults, paths.occupancy),
    ),
    Topic(
        "Rates",
        ("rates", "panel", "lexis"),
        (rates.rates, rates.rate_sets, rates.lexis_surface, rates.ratios),
    ),
    Topic("Rate models", ("models",), (rates.fitted_rates, rates.coefficients)),
    Topic(
        "Survival and incidence",
        ("kaplan_meier", "nelson_aalen", "aalen_johansen", "turnbull"),
        (
            curves.survival,
            listings.medians,
            curves.cumulative_hazards,
            curves.aalen_johansen,
            curves.cumulative_incidence,
            curves.turnbull,
        ),
    ),
    Topic(
        "Life tables",
        ("life_table", "actuarial", "long_period"),
        (
            life_tables.expectancies,
            life_tables.probabilities,
            life_tables.expectancies_by_age,
            life_tables.actuarial,
            paths.long_period,
            paths.markov_check,
        ),
    ),
    Topic("Life paths", ("sequences", "replay"), (paths.sequences, paths.replay)),
    Topic(
        "The projection",
        ("macro", "indicators"),
        (
            projection.population,
            structure.pyramids,
            projection.indicators,
            structure.prevalence,
            diagram.projected_moves,
            projection.events,
        ),
    ),
    Topic("Uncertainty", ("uncertainty",), (projection.fan_chart,)),
    Topic("Scenarios", (), (projection.scenario_differences,)),
    Topic(
        "Microsimulation and alignment",
        ("micro", "alignment"),
        (projection.micro_against_macro, structure.multipliers, listings.shortfalls),
    ),
)

# The stages whose sentences open the report, the most important first. Of each tuple, only the
# first stage that has a result is used.
OPENING_STAGES = (
    ("life_table", "actuarial", "long_period", "kaplan_meier"),
    ("macro", "alignment", "micro"),
    ("uncertainty",),
    ("indicators",),
)

SOURCE_NOTES = {
    "macro": "“Macro” is the projection of expected numbers, cohort by cohort.",
    "micro": "“Micro” simulates individual lives, so its figures vary by chance.",
    "alignment": "“Aligned” is micro with its rates adjusted to meet targets.",
}
