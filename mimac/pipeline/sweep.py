"""Scenarios that differ in one factor."""

from collections.abc import Sequence

from mimac.core.errors import InputError
from mimac.study.assumptions import Adjustment, ScenarioSection
from mimac.study.schema import Study


def with_factor_scenarios(study: Study, events: Sequence[str], factors: Sequence[float]) -> Study:
    """The study with a further scenario for each factor on the events' rates."""
    if study.projection is None:
        raise InputError("A sweep needs a projection", mend="Add [projection] to the study")
    scenarios = dict(study.scenarios)
    for factor in factors:
        name = f"{' and '.join(events)} x {factor:.12g}"
        if name in scenarios:
            raise InputError(f"The scenario {name!r} comes twice", mend="Give each factor once")
        scenarios[name] = ScenarioSection(adjust=[Adjustment(events=list(events), factor=factor)])
    return study.model_copy(update={"scenarios": scenarios})
