"""What every source of rates gives to the stages that use rates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

from mimac.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from mimac.lifetable.multistate_inputs import RateInput
    from mimac.model.event_rates import EventRates, EventRequest
    from mimac.stages.protocol import Context
    from mimac.study.estimation import Actuarial

S = TypeVar("S")


class RateSource(ABC, Generic[S]):
    """The rates under one key of the study, whose value is an `S`."""

    estimated: ClassVar[bool] = False
    """Whether an earlier stage makes them. They then have draws, and a check cannot read them."""

    def __init__(self, context: Context, setting: S, key: str) -> None:
        self.context, self.setting, self.key = context, setting, key

    @staticmethod
    @abstractmethod
    def accepts(setting: object) -> bool:
        """Whether this value in the study names a source of this kind."""

    def check(self) -> tuple[str, ...] | None:
        """Refuse what is known to be wrong before any work. Gives the states, if known already."""
        return None

    @abstractmethod
    def may_have_durations(self) -> bool:
        """False if the rates are sure not to depend on a duration."""

    @abstractmethod
    def for_event(self, request: EventRequest) -> EventRates:
        """The rates of one event of the projection."""

    def for_life_table(self, replicates: int) -> RateInput:
        """Rates between states for the multistate life table, with so many draws."""
        raise self._no_ages()

    def for_actuarial_table(self, section: Actuarial) -> xr.Dataset:
        """Rates of exit by age and cause."""
        raise self._no_ages()

    def _no_ages(self) -> InputError:
        return InputError("A life table needs rates by age", mend="Give a table", key=self.key)
