"""Rates in a table of the user's."""

import xarray as xr

from mimac.lifetable import actuarial_inputs
from mimac.lifetable.multistate_inputs import RateInput, table_input
from mimac.model.event_rates import EventRates, EventRequest
from mimac.model.rate_table import read_rates
from mimac.reading.table import open_table
from mimac.stages.shared.rate_sources.protocol import RateSource
from mimac.study.assumptions import RateTable
from mimac.study.estimation import Actuarial


class TableSource(RateSource[RateTable]):
    """`rates = "mortality.csv"`."""

    @staticmethod
    def accepts(setting: object) -> bool:
        return isinstance(setting, RateTable)

    def may_have_durations(self) -> bool:
        return open_table(self.setting, key=self.key).has("duration")

    def for_event(self, request: EventRequest) -> EventRates:
        rates = read_rates(self.setting, request.scope, request.extent, self.key)
        return EventRates(rates, has_durations=len(rates.durations) > 1)

    def for_life_table(self, replicates: int) -> RateInput:
        return table_input(self.setting)

    def for_actuarial_table(self, section: Actuarial) -> xr.Dataset:
        return actuarial_inputs.from_rate_table(self.setting, section)
