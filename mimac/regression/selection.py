"""Population rates from individual ones, as persons of high frailty leave each state first.

Individual rates come as [..., node, from, to], at quadrature nodes of the effects. Both functions
give the time that each node spends in each origin, by which its rates are to be averaged.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from mimac.core import ticks
from mimac.core.arrays import Floats
from mimac.core.parts import Additive
from mimac.histories.episodes import CENSORED, Episodes
from mimac.lifetable.transition_matrices import generator_of, transition_and_sojourn
from mimac.rates.episode_source import weights_of
from mimac.rates.grid import Grid
from mimac.rates.tally import tally
from mimac.regression.plan import Plan
from mimac.regression.tabulate import window_ends

_MAX_RATE = 1e4
_MAX_CENSORING = 5.0


@dataclass(frozen=True)
class Flows(Additive):
    """How persons came into the data, moved and left, by age and state. These add up with `+`."""

    entries: Floats
    """At each age edge but the last; someone who came between two is shared between them."""
    exits: Floats
    """Censored, not moved."""
    events: Floats
    exposure: Floats

    def as_cohort(self) -> Flows:
        """The same persons, had all been followed from the first age to the last."""
        entries = np.zeros(self.entries.shape)
        entries[0] = self.entries[self.entries.any(axis=1).argmax()]
        return Flows(entries, 0 * self.exits, self.events, self.exposure)


def count_flows(episodes: Episodes, plan: Plan) -> Flows:
    """One partition's flows, for a plan that has ages."""
    grid = plan.bands(["age"])
    counted = tally(episodes, Grid(ages=grid.ages, periods=grid.periods, boundary=grid.boundary))
    edges, states = ticks.to_years(grid.edges("age")), len(plan.states)
    weight = weights_of(episodes)
    entries, exits = np.zeros((2, len(edges) + 1, states))
    first, last = window_ends(episodes, plan)
    last = last.take(~last.closes | (episodes.destination[last.episode] == CENSORED))
    # An entry is shared between the two edges of its band. An exit stays within its band.
    ends = ((first, first.start, entries, 1), (last, last.stop, exits, 0))
    for pieces, dates, counts, up in ends:
        age = ticks.to_years(dates - episodes.birth[pieces.episode])
        part, band = np.modf(np.interp(age, edges, np.arange(len(edges))))
        for edge, share in ((0, 1 - part), (up, part)):
            at = (band.astype(np.intp) + edge, episodes.origin[pieces.episode])
            np.add.at(counts, at, share * weight[pieces.episode])
    events = counted.events.reshape(-1, states, states).astype(np.float64)
    return Flows(entries[:-2], exits[:-2], events, counted.exposure.reshape(-1, states))


def time_by_age(rates: Floats, widths: Floats, flows: Flows, first: int) -> Floats:
    """For `rates` [stratum, age, node, from, to], in which NaN stands for the observed rate.

    Persons enter with normal effects, and leave, as `flows` says. Its ages begin at band `first`.
    """
    exposure = np.where(flows.exposure > 0, flows.exposure, np.inf)
    crude, censoring = flows.events / exposure[:, :, None], flows.exits / exposure
    time = np.zeros(rates.shape[:-1])
    present = np.zeros(time[:, 0].shape)
    for age in range(first, len(widths)):
        band = min(age - first, len(crude) - 1)
        moves = np.where(np.isnan(rates[:, age]), crude[band], np.minimum(rates[:, age], _MAX_RATE))
        generator = generator_of(moves)
        if band == age - first:
            present = present + flows.entries[band]
            generator -= np.diag(np.minimum(censoring[band], _MAX_CENSORING / widths[age]))
        transition, sojourn = transition_and_sojourn(generator, widths[age])
        time[:, age] = np.einsum("skf,skft->skt", present, sojourn)
        present = np.einsum("skf,skft->skt", present, transition)
    return time


def time_by_duration(rates: Floats, widths: Floats) -> Floats:
    """For `rates` [stratum, duration, node, from, to], among entrants with normal effects."""
    hazard = np.minimum(np.nan_to_num(rates), _MAX_RATE).sum(axis=-1) * widths[:, None, None]
    return np.exp(hazard - hazard.cumsum(axis=1)) * special.exprel(-hazard)
