"""The stages, in order: what turns each on, and what its results depend on."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from types import ModuleType

from mimac.core.errors import InputError
from mimac.stages.protocol import Context
from mimac.study.load import StudyLike, load_study
from mimac.study.schema import Study


@dataclass(frozen=True)
class Stage:
    """A stage's place in the plan. Its module has `run`, and may have `check` and `cost`."""

    group: str
    """Its folder in `mimac/stages/`."""
    name: str
    title: str
    section: str
    """The section that turns it on."""
    reads: tuple[str, ...] = ()
    """The other keys of the study on which its results depend."""
    needs: tuple[str, ...] = ()
    """The stages whose results it uses, where they run."""
    reads_presence: tuple[str, ...] = ()
    """Sections of which only the presence matters."""

    @property
    def module_name(self) -> str:
        """Where its code is."""
        return f"mimac.stages.{self.group}.{self.name}"

    @property
    def module(self) -> ModuleType:
        """Imported on first use, so that a study loads only the stages that it has."""
        return import_module(self.module_name)

    def check(self, context: Context) -> list[str]:
        """Refuse bad input before any work, and say what was found."""
        return self.module.check(context) if hasattr(self.module, "check") else []

    def cost(self, context: Context) -> tuple[float, float] | tuple[None, None]:
        """Seconds on one core and peak bytes. A stage too small to matter gives neither."""
        return self.module.cost(context) if hasattr(self.module, "cost") else (None, None)


_read = partial(Stage, "read")
_estimate = partial(Stage, "estimate")
_project = partial(Stage, "project")


def _on_histories(name: str, title: str) -> Stage:
    return _estimate(name, title, name, ("seed", "estimate"), ("histories",))


_RATES = ("histories", "rates", "panel", "models")
_PEOPLE = ("population", "immigration", "net_migration")
_MODEL = ("variables", "impossible", *_PEOPLE, "events", "scenarios")
_MACRO = ("assumptions", "macro")
_PROJECTED = (*_MACRO, "micro", "alignment")

STAGES = (
    _read("histories", "Read and check histories", "histories", ("variables",)),
    _estimate("rates", "Estimate rates", "estimate", ("seed",), ("histories",)),
    _on_histories("lexis", "Lexis tallies and standardisation"),
    _on_histories("kaplan_meier", "Kaplan-Meier"),
    _on_histories("nelson_aalen", "Nelson-Aalen"),
    _on_histories("aalen_johansen", "Aalen-Johansen"),
    _on_histories("turnbull", "Turnbull"),
    _on_histories("panel", "Rates from panel data"),
    _on_histories("long_period", "Long-period life table"),
    _on_histories("sequences", "Life paths"),
    _on_histories("models", "Fit rate models"),
    _estimate("life_table", "Multistate life table", "life_table", ("seed", "estimate"), _RATES),
    _estimate("actuarial", "Actuarial life table", "actuarial", ("estimate",), _RATES),
    _project("assumptions", "Build the model", "projection", _MODEL, _RATES, ("simulation",)),
    _project("macro", "Macro projection", "projection", (), ("assumptions",)),
    _project("micro", "Microsimulation", "simulation", ("seed",), _MACRO, ("alignment",)),
    _project("alignment", "Alignment", "alignment", ("seed", "simulation"), _MACRO),
    _project("replay", "Replay observed lives", "replay", ("seed", "estimate"), _RATES),
    _project("indicators", "Indicators", "projection", ("indicators",), _PROJECTED),
    _project(
        "uncertainty",
        "Prediction intervals",
        "uncertainty",
        ("seed", "simulation", "indicators"),
        _RATES + _MACRO,
    ),
)


@dataclass(frozen=True)
class RunPlan:
    """A checked study, and the stages to run for it in order."""

    study: Study
    stages: tuple[Stage, ...]


def plan_run(study: StudyLike, only: Collection[str] | None = None) -> RunPlan:
    """Load a study, and find the stages that it turns on.

    With `only`, the plan has the stages named and those that they need.
    """
    study = load_study(study)
    stages = [stage for stage in STAGES if getattr(study, stage.section) not in (None, {})]
    if only is not None:
        wanted = set(only)
        for stage in reversed(stages):
            wanted.update(stage.needs if stage.name in wanted else ())
        stages = [stage for stage in stages if stage.name in wanted]
    if not stages:
        raise InputError(
            "The study turns on no stage of this run",
            mend="Add a section such as [histories] and [estimate], or [projection]",
        )
    return RunPlan(study, tuple(stages))
