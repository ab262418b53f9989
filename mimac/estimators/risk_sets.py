"""Risk sets over time, and the window within which a curve can be estimated from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mimac.core import ticks
from mimac.core.sentences import Confidential
from mimac.estimators.risk_changes import ENTRY, Changes, weighted
from mimac.estimators.stays import INSTANTS
from mimac.estimators.strata import NOBODY_AT_RISK, Warn
from mimac.histories.adjacent_rows import run_starts
from mimac.histories.episodes import CENSORED
from mimac.rates.grid import MAX_TICK
from mimac.study.estimators import Curve

LATE_START = "nobody is at risk at `from_age`, so the curve starts when somebody is"
EXHAUSTED = (
    "the risk set runs out before others enter it, so later estimates are missing. "
    'Set `from_age` past that point, or `gaps = "carry"`'
)
CARRIED = "the risk set is empty for a time, and the curve is carried over that time unchanged"
AFTER_LAST_EXIT = "estimates after the last person leaves are missing"


@dataclass(frozen=True)
class RiskSet:
    """The sums over those at risk just after each instant at which they change."""

    instant: np.ndarray
    sums: np.ndarray

    @classmethod
    def from_changes(cls, changes: Changes) -> RiskSet:
        """The risk set of all the states that `changes` holds."""
        signed = np.where((changes.outcome == ENTRY)[:, None], changes.sums, -changes.sums)
        # Adding and subtracting weights would leave rounding errors in the last, small risk sets.
        precision = np.float64 if signed.shape[1] == 1 else np.longdouble
        instant = changes.instant
        last = np.roll(run_starts(instant), -1)
        sums = np.cumsum(signed, axis=0, dtype=precision)[last].astype(np.float64)
        sums[sums[:, 0] == 0] = 0
        return cls(instant[last], sums)

    def at(self, instants: np.ndarray) -> np.ndarray:
        """The sums over those who entered before each instant and have not left before it."""
        before = np.concatenate([np.zeros((1, self.sums.shape[1])), self.sums])
        return before[np.searchsorted(self.instant, instants)]

    def empty_spans(self) -> tuple[np.ndarray, np.ndarray]:
        """The ticks at which each time with nobody at risk begins and ends, unbounded ones too."""
        tick = np.concatenate([[-MAX_TICK], self.instant // INSTANTS, [MAX_TICK]])
        empty = np.flatnonzero(np.append(True, self.sums[:, 0] == 0) & (tick[1:] > tick[:-1]))
        return tick[empty], tick[empty + 1]


@dataclass(frozen=True)
class Hazards:
    """At each event: the summed weights of the events and of the risk set, and their squares."""

    events: np.ndarray
    event_squares: np.ndarray
    at_risk: np.ndarray
    risk_squares: np.ndarray

    @classmethod
    def from_events(cls, events: Changes, at_risk: np.ndarray) -> Hazards:
        """`at_risk` holds the risk set's sums at each of the events."""
        everybody = events.sums[:, :1] == at_risk[:, :1]
        return cls(*weighted(events.sums), *weighted(np.where(everybody, events.sums, at_risk)))

    @property
    def jump(self) -> np.ndarray:
        """The share of the risk set that has the event."""
        return self.events / self.at_risk

    @property
    def binomial_variance(self) -> np.ndarray:
        """The variance of the jump."""
        jump, others = self.jump, np.maximum(self.risk_squares - self.event_squares, 0)
        return (self.event_squares * (1 - jump) ** 2 + others * jump**2) / self.at_risk**2

    @property
    def greenwood(self) -> np.ndarray:
        """The variance of log(1 - jump), which is missing where everybody has the event."""
        with np.errstate(invalid="ignore"):
            return self.binomial_variance / (1 - self.jump) ** 2


@dataclass(frozen=True)
class RiskWindow:
    """A stratum's exits from `from_age` to `to_age`, and the ticks over which it is observed."""

    section: Curve
    exits: Changes
    risk: RiskSet
    start: int
    """When somebody is first at risk."""
    end: int
    """When the last leaves, which may be after `to_age`."""
    gap: int
    """When the risk set first runs out before others enter it, or `MAX_TICK`."""

    @classmethod
    def from_changes(cls, changes: Changes, section: Curve) -> RiskWindow:
        """The window on all the states that `changes` holds."""
        first = -MAX_TICK if section.from_age is None else as_tick(section.from_age)
        last = MAX_TICK if section.to_age is None else as_tick(section.to_age)
        risk, instant = RiskSet.from_changes(changes), changes.instant
        inside = (-(-instant // INSTANTS) > first) & (instant // INSTANTS <= last)
        exits = changes.take(inside & (changes.outcome != ENTRY))
        begins, ends = risk.empty_spans()
        start = max(first, ends[np.searchsorted(begins, first, side="right") - 1])
        if len(exits.key):
            # A stay of no length does not interrupt the empty span around it.
            start = min(start, exits.instant[0] // INSTANTS)
        gaps = begins[(begins >= start) & (begins < last) & (ends < MAX_TICK)]
        start = MAX_TICK if start > last else start
        gap = gaps.min(initial=MAX_TICK)
        return cls(section, exits, risk, int(start), int(begins[-1]), int(gap))

    @property
    def empty(self) -> bool:
        """Whether nobody is ever at risk."""
        return self.start == MAX_TICK

    @property
    def limit(self) -> int:
        """The tick up to which expected times are summed."""
        return self.end if self.section.to_age is None else as_tick(self.section.to_age)

    @property
    def span(self) -> np.ndarray:
        """`start` and `limit` in years, both missing if the window is empty."""
        return np.full(2, np.nan) if self.empty else ticks.to_years([self.start, self.limit])

    @property
    def events(self) -> Changes:
        """The exits that are events."""
        return self.exits.take(self.exits.outcome != CENSORED)

    def report_ticks(self, changes: Changes) -> np.ndarray:
        """The ticks to report: those in `at`, else those of `changes`, else one for a blank row."""
        if self.section.at is not None:
            return ticks.from_years(self.section.at)
        if self.empty:
            return ticks.from_years([self.section.from_age or 0])
        tick = changes.instant // INSTANTS
        return tick[run_starts(tick)]

    def known(
        self, tick: np.ndarray, warn: Warn, *, absorbed: bool = False, gap: int | None = None
    ) -> np.ndarray:
        """Whether a curve has a value at each tick. Where it has none, a warning says why.

        An `absorbed` curve has no probability left that could move, and so is known after the end.
        """
        if self.empty:
            warn(NOBODY_AT_RISK)
            return np.zeros(len(tick), bool)
        gap = self.gap if gap is None else gap
        known = tick >= self.start
        asked = self.section.from_age
        if not known.all() or (asked is not None and as_tick(asked) < self.start):
            warn(NOBODY_AT_RISK if asked is None else LATE_START, self.place(self.start))
        if (tick > gap).any():
            carry = self.section.gaps == "carry"
            warn(CARRIED if carry else EXHAUSTED, self.place(gap))
            known &= carry | (tick <= gap)
        if not absorbed and (tick > self.end).any():
            warn(AFTER_LAST_EXIT, self.place(self.end))
            known &= tick <= self.end
        return known

    def place(self, tick: int) -> Confidential:
        """A time in words. It is too coarse to disclose a date, but may be one person's age."""
        return Confidential(f"{self.section.clock.replace('_', '-')} {tick / ticks.YEAR:.1f}")

    def counts(self, tick: np.ndarray, events: Changes) -> dict[str, Any]:
        """Columns: the time, those at risk, and the events and censorings since the row before."""
        exits = self.exits.instant
        # Where only stays of no length end at a tick, the risk set is that of their instant.
        following = np.append(exits, MAX_TICK)[np.searchsorted(exits, tick * INSTANTS)]
        instant = np.where(following // INSTANTS == tick, following, tick * INSTANTS)
        columns = {
            self.section.clock: ticks.to_years(tick),
            "at_risk": weighted(self.risk.at(instant))[0],
        }
        censored = self.exits.take(self.exits.outcome == CENSORED)
        for name, changes in (("events", events), ("censored", censored)):
            row = np.searchsorted(tick, changes.instant // INSTANTS)
            sums = np.bincount(row, weighted(changes.sums)[0], len(tick) + 1)
            columns[name] = sums[:-1].astype(np.float64)
        return columns


def left_out_reason(section: Curve) -> str:
    """What the episodes that a curve leaves out have in common."""
    unknown = " or a known duration (see `first_duration`)" if section.clock == "duration" else ""
    return f"episodes that lack an attribute{unknown}"


def as_tick(years: float) -> int:
    """One time on a clock, in ticks."""
    return int(ticks.from_years(years))


def step_values(values: np.ndarray, before: float, events: Changes, tick: np.ndarray) -> np.ndarray:
    """At each tick, the curve that is `before` until it takes `values` at the events."""
    return np.append(before, values)[np.searchsorted(events.instant, (tick + 1) * INSTANTS)]
