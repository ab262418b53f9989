"""One rate for everybody who is at risk."""

import numpy as np

from mimac.core.errors import InputError
from mimac.model.event_rates import EventRates, EventRequest
from mimac.model.model import Rates
from mimac.stages.shared.rate_sources.protocol import RateSource


class NumberSource(RateSource[float | None]):
    """`rates = 0.01`. An event at a fixed age that gives no number has the probability 1."""

    @staticmethod
    def accepts(setting: object) -> bool:
        return setting is None or isinstance(setting, int | float)

    def may_have_durations(self) -> bool:
        return False

    def for_event(self, request: EventRequest) -> EventRates:
        value, scope = 1.0 if self.setting is None else self.setting, request.scope
        if scope.changes and scope.to is None:
            problem = "Nothing says to which category the event leads"
            mend = "Give the event a `to`, or a table with that column"
            raise InputError(problem, mend=mend, key=self.key)
        if scope.at_age is not None and value > 1:
            problem = "An event at a fixed age has a probability, and this is above 1"
            raise InputError(problem, mend="Give a number from 0 to 1", key=self.key)
        chosen = np.arange(scope.destinations) == (scope.to or 0)
        return EventRates(Rates.constant((), value * chosen))
