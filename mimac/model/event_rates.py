"""What the model asks of a source of rates, and the rates that it has read so far."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mimac.model.event_scope import EventScope
from mimac.model.extent import Extent
from mimac.model.model import Rates
from mimac.model.rate_arithmetic import multiply, within_years
from mimac.model.state_space import StateSpace
from mimac.rates.possible_moves import Move


@dataclass(frozen=True)
class EventRequest:
    """The event for which rates are wanted, and which version of them."""

    scope: EventScope
    space: StateSpace
    """All the variables, of which the event may see only macro's."""
    extent: Extent
    macro: bool = False
    """Whether to average over any frailty."""
    placeholder: bool = False
    """True in a check, when no rates have been estimated yet."""
    replicates: int = 0
    """How many draws of estimated rates there are, or 0 for the estimates themselves."""
    replicate: int = 0


@dataclass(frozen=True)
class EventRates:
    """Rates, with what their source says besides."""

    rates: Rates
    estimate: str | None = None
    """Identifies the estimated cube that they come from. None for rates that the user gave."""
    known: bool = True
    """False for a placeholder, which has only the dependences of rates still to be estimated."""
    has_durations: bool = False
    """Whether the source has duration bands, even if they make no difference."""
    frailty: Mapping[str, Any] | None = None
    used: frozenset[Move] = frozenset()
    seen: frozenset[Move] = frozenset()
    """The moves of an estimated cube, of which the event takes those in `used`."""
    omitted: frozenset[Move] = frozenset()
    """Moves of this event that the histories have and a rate model leaves out."""


@dataclass(frozen=True)
class RateReader:
    """Reads the rates under each key of the study once."""

    space: StateSpace
    extent: Extent
    read: Callable[[object, str, EventRequest], EventRates]
    """Given a setting of the study and its key, asks the source that it names."""
    placeholder: bool = False
    replicates: int = 0
    replicate: int = 0
    cache: dict[str, EventRates] = field(default_factory=dict)

    def for_replicate(self, replicate: int) -> RateReader:
        """A reader of another draw of the estimated rates. The user's own are not read again."""
        given = {key: rates for key, rates in self.cache.items() if rates.estimate is None}
        return replace(self, replicate=replicate, cache=given)

    def get(
        self, setting: object, scope: EventScope, key: str, *, macro: bool = False
    ) -> EventRates:
        """The rates under a key of the study, complete and zero where the event cannot happen."""
        if key not in self.cache:
            version = self.placeholder, self.replicates, self.replicate
            request = EventRequest(scope, self.space, self.extent, macro, *version)
            source = self.read(setting, key, request)
            years = self.extent.start, self.extent.stop
            rates = within_years(source.rates, *years)
            if source.known:
                rates = within_years(scope.restrict(_without_staying(rates, scope)), *years)
            self.cache[key] = replace(source, rates=rates)
        return self.cache[key]


def _without_staying(rates: Rates, scope: EventScope) -> Rates:
    """Rates that name no origin do not apply to those who are in the destination already."""
    if scope.changes is None or scope.changes in rates.variables:
        return rates
    leaving = Rates.constant(scope.changed, 1 - np.eye(scope.destinations))
    return multiply(rates, leaving, scope.space, keep=scope.changed)
