"""The occurrence-exposure rates of `[estimate]` and its sets."""

from dataclasses import dataclass, field

import xarray as xr

from mimac.rates.bootstrap_rates import resampled_rates
from mimac.rates.grid import Grid, indices_of
from mimac.stages.shared.episode_sources import run_source, source_for_check
from mimac.stages.shared.rate_sources.earlier_stage import EarlierStageSource, RateStructure
from mimac.study.estimation import Estimate, RateSet
from mimac.study.rate_reference import RateReference

MAIN = ""
"""The name of the rates of `[estimate]` itself."""


@dataclass(frozen=True)
class RateCubes:
    """The product of the stage `rates`: the cubes by the name of their set."""

    cubes: dict[str, xr.Dataset]
    draws: dict[tuple[str, int, int], xr.DataArray] = field(default_factory=dict)
    """Replicates made so far in this process, since several events may ask for the same."""


def rate_sets(estimate: Estimate) -> dict[str, tuple[RateSet, Grid]]:
    """Each set's section and cells, by its name."""
    sections = {MAIN: estimate, **estimate.sets}
    return {
        name: (section, Grid.from_section(section, estimate)) for name, section in sections.items()
    }


class EstimateSource(EarlierStageSource):
    """`rates = { estimate = true }`, or the name of a set."""

    @staticmethod
    def accepts(setting: object) -> bool:
        return isinstance(setting, RateReference) and bool(setting.estimate)

    def structure(self) -> RateStructure:
        section, estimate = self._set()[0], self._estimate()
        ages, has_durations = section.ages or estimate.ages, len(section.durations or ()) > 2
        return RateStructure(section.variable, tuple(section.by), tuple(ages), has_durations)

    def check(self) -> tuple[str, ...] | None:
        section, source = self._set()[0], source_for_check(self.context)
        states = None if source is None else source.for_section(section).states
        for end, state in (("from", self.setting.origin), ("to", self.setting.destination)):
            if states and state is not None:
                indices_of(states, [state], f"{self.key}.{end}")
        return states

    def all_rates(self, averaged: bool) -> xr.Dataset:
        return self.context.product(RateCubes).cubes[self._name]

    def all_draws(self, replicates: int, averaged: bool) -> xr.DataArray:
        product, name, seed = self.context.product(RateCubes), self._name, self.context.study.seed
        if (name, seed, replicates) not in product.draws:
            section, grid = self._set()
            source = run_source(self.context, "Bootstrap").for_section(section)
            product.draws[name, seed, replicates] = resampled_rates(
                source, grid, product.cubes[name], seed=seed, replicates=replicates
            )
        return product.draws[name, seed, replicates]

    @property
    def _name(self) -> str:
        return self.setting.estimate if isinstance(self.setting.estimate, str) else MAIN

    def _estimate(self) -> Estimate:
        return self._require(self.context.study.estimate, "estimate")

    def _set(self) -> tuple[RateSet, Grid]:
        if self._name != MAIN:
            indices_of(list(self._estimate().sets), [self._name], f"{self.key}.estimate")
        return rate_sets(self._estimate())[self._name]
