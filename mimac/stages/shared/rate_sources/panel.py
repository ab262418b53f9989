"""The rates that `[panel]` fits to survey waves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from mimac.stages.shared.rate_sources.earlier_stage import EarlierStageSource, RateStructure
from mimac.study.rate_reference import RateReference

if TYPE_CHECKING:
    from mimac.estimators.panel import PanelRates


class PanelSource(EarlierStageSource):
    """`rates = { panel = true }`."""

    @staticmethod
    def accepts(setting: object) -> bool:
        return isinstance(setting, RateReference) and setting.panel

    def structure(self) -> RateStructure:
        panel = self._require(self.context.study.panel, "panel")
        return RateStructure(panel.variable, tuple(panel.by), tuple(panel.ages))

    def all_rates(self, averaged: bool) -> xr.Dataset:
        return self._fitted().cube

    def all_draws(self, replicates: int, averaged: bool) -> xr.DataArray:
        return self._fitted().draws(replicates, seed=self.context.study.seed)

    def _fitted(self) -> PanelRates:
        # Imported late: it is slow to import, and few studies have a panel.
        from mimac.estimators.panel import PanelRates

        return self.context.product(PanelRates)
