"""The whole study file. A stage runs if its section is present."""

from pydantic import Field

from mimac.study.assumptions import (
    EventSection,
    Immigration,
    NetMigration,
    Population,
    ScenarioSection,
)
from mimac.study.cluster import Cluster
from mimac.study.estimation import Actuarial, Estimate, Lexis, LifeTable
from mimac.study.estimators import (
    AalenJohansen,
    KaplanMeier,
    LongPeriod,
    NelsonAalen,
    Panel,
    Sequences,
    Turnbull,
)
from mimac.study.histories import Histories
from mimac.study.projection import Indicators, Projection, Uncertainty
from mimac.study.publication import Publication
from mimac.study.regression import RateModel
from mimac.study.section import Label, Labels, Section
from mimac.study.simulation import Alignment, Replay, Simulation


class Study(Section):
    """One study: its data, its model and the results wanted."""

    title: str = "Untitled study"
    """The title of the report."""
    seed: int = Field(default=0, ge=0)
    """The seed of all random numbers. The same seed gives the same results."""
    variables: dict[str, list[Label]] = {}
    """The `[variables]` section: each variable with its categories, in the order that the tables
    should have."""
    impossible: list[dict[str, Labels]] = []
    """Combinations of categories that nobody can be in."""

    histories: Histories | None = None
    estimate: Estimate | None = None
    life_table: LifeTable | None = None
    actuarial: Actuarial | None = None
    lexis: Lexis | None = None
    kaplan_meier: KaplanMeier | None = None
    nelson_aalen: NelsonAalen | None = None
    aalen_johansen: AalenJohansen | None = None
    turnbull: Turnbull | None = None
    panel: Panel | None = None
    long_period: LongPeriod | None = None
    sequences: Sequences | None = None
    models: dict[str, RateModel] = {}

    population: Population | None = None
    immigration: Immigration | None = None
    net_migration: NetMigration | None = None
    events: dict[str, EventSection] = {}
    projection: Projection | None = None
    simulation: Simulation | None = None
    alignment: Alignment | None = None
    replay: Replay | None = None
    scenarios: dict[str, ScenarioSection] = {}
    indicators: Indicators | None = None
    uncertainty: Uncertainty | None = None

    cluster: Cluster | None = None
    publication: Publication | None = None
