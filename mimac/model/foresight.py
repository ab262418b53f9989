"""What the study file already tells about rates that are still to be estimated."""

from __future__ import annotations

from dataclasses import dataclass

from mimac.study.assumptions import EstimatedRates
from mimac.study.schema import Study


@dataclass(frozen=True)
class Foreseen:
    """Only what is certain: a rate model may depend on more."""

    variable: str | None = None
    """Whose moves the rates are."""
    strata: tuple[str, ...] = ()
    ages: tuple[float, ...] = ()
    """The edges of the age bands."""
    timed: bool = False
    """Whether they have duration bands."""
    frail: bool = False


def foresee(study: Study, reference: EstimatedRates) -> Foreseen:
    """Read the section that will make the rates. It must be there."""
    if reference.model is not None:
        process = study.models[reference.model].parts.get(reference.process or "")
        return Foreseen(process.variable, frail=bool(process.random)) if process else Foreseen()
    if reference.panel and study.panel:
        return Foreseen(study.panel.variable, tuple(study.panel.by), tuple(study.panel.ages))
    assert study.estimate is not None
    named = isinstance(reference.estimate, str)
    section = study.estimate.sets[str(reference.estimate)] if named else study.estimate
    ages = tuple(section.ages or study.estimate.ages)
    return Foreseen(section.variable, tuple(section.by), ages, len(section.durations or ()) > 2)
