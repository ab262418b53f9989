"""Compare observed life paths with those simulated for the same persons from their own rates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mimac.cluster.runner import WorkerParts
from mimac.core import ticks
from mimac.core.arrays import Mask
from mimac.core.errors import InputError
from mimac.estimators.sequences import frequent_paths
from mimac.histories.episodes import Episodes
from mimac.histories.partitions import Partitions
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.episode_replay import replay
from mimac.model.model import Event, Model
from mimac.model.rate_cube import rates_from_cube
from mimac.rates.episode_source import EpisodeSource, Selection
from mimac.rates.fill_ages import complete_rates
from mimac.rates.grid import Grid, band_edges
from mimac.rates.possible_moves import exposed_states
from mimac.stages.protocol import Context, StageResult, required
from mimac.stages.shared.episode_sources import run_source
from mimac.stages.shared.rate_sources.estimate import EstimateSource
from mimac.study.estimators import Sequences
from mimac.study.rate_reference import RateReference

_STATE = "#state"
_COMPARED = ["persons", "share", "median_age"]
EPISODES_PER_SECOND = 100_000


@dataclass(frozen=True, kw_only=True)
class _Simulated(Selection):
    """Loads a simulated copy of a partition, given its loader and the number of the copy."""

    simulate: Callable[..., Episodes]

    def load(self, loader: Any) -> Episodes:
        observed, copy = loader
        episodes = super().load(observed)
        lacking = np.zeros(len(episodes), bool)
        for coded in episodes.attributes.values():
            lacking |= coded.codes < 0
        return self.simulate(episodes.take(~lacking), copy=copy)


def _latest(episodes: Episodes) -> int:
    return int(episodes.stop.max(initial=ticks.MISSING))


def check(context: Context) -> list[str]:
    """Refuse a replay with no rates to run on."""
    if context.study.estimate is None:
        raise InputError("The replay has no rates to run on", mend="Add [estimate]", key="replay")
    return []


def _model(context: Context, source: EpisodeSource) -> tuple[Model, Mask]:
    """The estimated rates as a model, and the states that nobody was seen to live in."""
    cube = EstimateSource(context, RateReference(estimate=True), "replay").cube()
    absorbing = ~np.isin(source.states, list(exposed_states(cube["rate"])))
    edges = band_edges(cube["rate"], "age")
    ages = (float(edges[0]), float(edges[-1]))
    rate = complete_rates(cube["rate"], outside=None, ages=ages, name="Replay")
    attributes = source.selection.attributes
    variables = {_STATE: source.states} | {key: source.labels(key) for key in attributes}
    rates = rates_from_cube(rate, variables, changes=_STATE)
    rates = replace(rates, values=np.nan_to_num(rates.values))
    move = Event("move", rates, changes=_STATE, duration_of=_STATE)
    return Model(variables, (move,), 0, 0), absorbing


def run(context: Context) -> StageResult[None]:
    """Simulate each person `copies` times, and compare the most frequent paths."""
    section, estimate = required(context.study.replay), required(context.study.estimate)
    source = run_source(context, "Lives", EPISODES_PER_SECOND / section.copies)
    observed = source.for_section(estimate).for_grid(Grid.from_section(estimate))
    model, absorbing = _model(context, observed)
    if section.observed_until is None:
        until = max(observed.map(_latest))
    else:
        until = int(ticks.from_years(section.observed_until))
    compiled = CompiledModel(model, seed=context.study.seed)
    simulate = partial(replay, compiled=compiled, absorbing=absorbing, until=until)
    parts = context.product(Partitions).parts
    copies = [(part.load, copy) for part in parts for copy in range(section.copies)]
    simulated = replace(
        observed,
        loaders=WorkerParts(copies, context.runner, "Lives"),
        selection=_Simulated(**vars(observed.selection), simulate=simulate),
    )
    keys = [*estimate.by, "path", "step"]
    seen = frequent_paths(observed, Sequences(by=estimate.by, top=section.top))
    drawn = frequent_paths(simulated, Sequences(by=estimate.by, top=20 * section.top + 100))
    drawn = drawn.assign(persons=drawn["persons"] / section.copies).set_index(keys)[_COMPARED]
    columns = ["rank", "step", *estimate.by, "path", "state", *_COMPARED]
    table = seen[columns].join(drawn.add_prefix("simulated_"), on=keys)
    gap = (table["share"] - table["simulated_share"].fillna(0)).abs().max()
    summary = f"Replay: the shares of the frequent paths differ by at most {100 * gap:.1f} points."
    return StageResult(tables={"replay": table}, summary=[summary])
