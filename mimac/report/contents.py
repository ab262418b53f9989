"""What the report shows, in order. A part whose stage did not run is left out."""

from collections.abc import Callable
from dataclasses import dataclass

from mimac.report import text_tables
from mimac.report.chart import Chart
from mimac.report.charts import (
    life_paths,
    life_table_charts,
    population_structure,
    projection_charts,
    rate_charts,
    state_diagram,
    survival_curves,
)
from mimac.report.results_view import View
from mimac.report.text_tables import TextTable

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
        (state_diagram.states, text_tables.data_quality, text_tables.faults, life_paths.occupancy),
    ),
    Topic(
        "Rates",
        ("rates", "panel", "lexis"),
        (rate_charts.rates, rate_charts.rate_sets, rate_charts.lexis_surface, rate_charts.ratios),
    ),
    Topic("Rate models", ("models",), (rate_charts.fitted_rates, rate_charts.coefficients)),
    Topic(
        "Survival and incidence",
        ("kaplan_meier", "nelson_aalen", "aalen_johansen", "turnbull"),
        (
            survival_curves.survival,
            text_tables.medians,
            survival_curves.cumulative_hazards,
            survival_curves.aalen_johansen,
            survival_curves.cumulative_incidence,
            survival_curves.turnbull,
        ),
    ),
    Topic(
        "Life tables",
        ("life_table", "actuarial", "long_period"),
        (
            life_table_charts.expectancies,
            life_table_charts.probabilities,
            life_table_charts.expectancies_by_age,
            life_table_charts.actuarial,
            life_paths.long_period,
            life_paths.markov_check,
        ),
    ),
    Topic("Life paths", ("sequences", "replay"), (life_paths.sequences, life_paths.replay)),
    Topic(
        "The projection",
        ("macro", "indicators"),
        (
            projection_charts.population,
            population_structure.pyramids,
            projection_charts.indicators,
            population_structure.prevalence,
            state_diagram.projected_moves,
            projection_charts.events,
        ),
    ),
    Topic("Uncertainty", ("uncertainty",), (projection_charts.fan_chart,)),
    Topic("Scenarios", (), (projection_charts.scenario_differences,)),
    Topic(
        "Microsimulation and alignment",
        ("micro", "alignment"),
        (
            projection_charts.micro_against_macro,
            population_structure.multipliers,
            text_tables.shortfalls,
        ),
    ),
)

MAIN_CHARTS: tuple[Callable[[View], Chart], ...] = (
    life_table_charts.expectancies,
    projection_charts.population,
    survival_curves.survival,
    life_table_charts.actuarial,
    population_structure.pyramids,
)
# The last three are for a run that has too few of the main charts.
KEY_CHARTS = (
    *MAIN_CHARTS,
    rate_charts.fitted_rates,
    rate_charts.rates,
    survival_curves.aalen_johansen,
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
