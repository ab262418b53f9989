"""The macro projection of one model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mimac.core.errors import InputError
from mimac.core.ticks import YEAR
from mimac.macro.calibration import MAX_MULTIPLIER, Calibration, Shortfall, with_calibrated_events
from mimac.macro.entrants import Entrants
from mimac.macro.expected_counts import ExpectedCounts
from mimac.macro.lexis_grid import LexisGrid, age_edges, fastest_rate, period_edges
from mimac.macro.poisson_weights import weights_up_to
from mimac.macro.projector import Projector
from mimac.model.model import Departures, Model

_MAX_CELLS = 6_000
_MAX_TOTAL_RATE = 10_000


@dataclass(frozen=True)
class MacroResult:
    """One scenario after macro. `expected` is None where macro could not run."""

    model: Model
    """Micro's model, with the exit event that meets any negative counts of net migration."""
    expected: ExpectedCounts | None
    shortfalls: tuple[Shortfall, ...] = ()

    def events_by(self, variables: Sequence[str]) -> pd.DataFrame | None:
        """`year, event, to, age, *variables, count`."""
        return None if self.expected is None else self.expected.events(variables)


def limitation(model: Model, departures: Departures | None) -> str | None:
    """Why this model cannot be projected, if it cannot."""
    if model.clocks:
        return f"rates depend on the duration of {', '.join(model.clocks)}"
    if any(event.frailty is not None for event in model.events):
        return "rates depend on each person's frailty"
    if fastest_rate(model, below=np.inf) > _MAX_TOTAL_RATE:
        return f"rates add up to more than {_MAX_TOTAL_RATE:,} a year"
    cuts = sum(
        len(np.unique(edges % YEAR)) for edges in (age_edges(model.events), period_edges(model))
    )
    # The first test avoids building a grid that is sure to be too large.
    if cuts**2 > 2 * _MAX_CELLS or LexisGrid.for_models([model], departures).size > _MAX_CELLS:
        return "the rates' age and period edges fall at too many different points of a year"
    return None


def project_entrants(
    model: Model,
    entrants: Entrants,
    *,
    departures: Departures | None = None,
    micro: Model | None = None,
) -> MacroResult:
    """Project `model`. `micro` is the fuller model that it simplifies, if there is one."""
    if reason := limitation(model, departures):
        raise InputError(f"Macro cannot carry this model: {reason}", mend="Simulate it instead")
    calibrated = departures is not None or any(event.two_sex for event in model.events)
    extended = with_calibrated_events(model, departures)
    fastest = fastest_rate(extended, below=np.inf) * (MAX_MULTIPLIER if calibrated else 1)
    longest = np.diff(entrants.grid.time_cuts, append=YEAR).max() / YEAR
    projector = Projector(extended, entrants, weights_up_to(fastest * longest))
    calibration, shortfalls = Calibration(projector, departures), []
    for _ in range(model.start, model.stop):
        shortfalls += calibration.solve_year()
        projector.finish_year()
    micro = micro or model
    leaving = projector.expected.reachable.model.events[len(model.events) :]
    micro = replace(micro, events=micro.events + leaving)
    return MacroResult(micro, projector.expected, tuple(shortfalls))
