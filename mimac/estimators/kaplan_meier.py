"""The Kaplan-Meier survival curve, its median and its restricted mean."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.display import FrameDisplay
from mimac.estimators.episode_selection import single_event
from mimac.estimators.interval_columns import with_interval
from mimac.estimators.risk_changes import GroupChanges, combine, count_changes, weighted
from mimac.estimators.risk_sets import Hazards, RiskWindow, left_out_reason, step_values
from mimac.estimators.stays import INSTANTS, stays_of
from mimac.estimators.strata import Columns, Strata, StratumWarnings, Warn
from mimac.histories.episodes import CENSORED, Episodes
from mimac.rates.episode_source import EpisodeSource
from mimac.study.estimators import KaplanMeier


@dataclass(frozen=True)
class Survival(FrameDisplay):
    """The Kaplan-Meier estimates."""

    curve: pd.DataFrame
    """A row for each time at which somebody leaves: the table `kaplan_meier`."""
    summary: pd.DataFrame
    """A row for each stratum, with the median and the restricted mean."""


def survival_curves(source: EpisodeSource, section: KaplanMeier) -> Survival:
    """Estimate the curve of each stratum."""
    strata = Strata.from_labels(section.by, source.labels)
    at_risk, ending = single_event(source, section, "kaplan_meier")
    counted = combine(source.map(_count, strata, section.clock, at_risk, ending))
    warnings = StratumWarnings("Kaplan-Meier", strata)
    warnings.left_out(counted.left_out, left_out_reason(section))
    curves, summaries = [], []
    for stratum in range(len(strata)):
        window = RiskWindow.from_changes(counted[stratum], section)
        curve = ProductLimit(window, partial(warnings.add, stratum))
        curves.append((stratum, _curve(curve, section)))
        summaries.append((stratum, _summary(curve, section)))
    warnings.emit()
    return Survival(strata.table(curves), strata.table(summaries))


def _count(
    episodes: Episodes, strata: Strata, clock: str, at_risk: np.ndarray, ending: np.ndarray
) -> GroupChanges:
    """The sums of a process with one state at risk, 0, and one event, 1."""
    event = np.append(ending, False)[episodes.destination]
    binary = replace(
        episodes,
        origin=(~at_risk[episodes.origin]).astype(np.int16),
        destination=np.where(event, 1, CENSORED).astype(np.int16),
    )
    stays = stays_of(binary, strata.codes(episodes.attributes, len(episodes)), clock)
    stays = stays.take(np.flatnonzero(stays.origin == 0))
    return count_changes(stays, stays.stratum)


class ProductLimit:
    """The survival function in a window that has one state at risk and one event."""

    def __init__(self, window: RiskWindow, warn: Warn) -> None:
        self.window, self.warn, self.events = window, warn, window.events
        hazards = Hazards.from_events(self.events, window.risk.at(self.events.instant))
        self.tick = self.events.instant // INSTANTS
        self.survival, self.greenwood = np.cumprod(1 - hazards.jump), hazards.greenwood
        extinct = self.tick[self.survival == 0]
        self.absorbed = len(extinct) > 0
        self.gap = min([window.gap, *extinct[extinct < window.end][:1]])

    def known(self, tick: np.ndarray) -> np.ndarray:
        """Whether the curve has a value at each tick."""
        return self.window.known(tick, self.warn, absorbed=self.absorbed, gap=self.gap)

    def at(self, tick: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The survival and its standard error."""
        survival = step_values(self.survival, 1, self.events, tick)
        survival[~self.known(tick)] = np.nan
        relative = step_values(np.cumsum(self.greenwood), 0, self.events, tick)
        return survival, survival * np.sqrt(relative)

    def restricted_mean(self) -> tuple[np.ndarray, np.ndarray]:
        """The area under the curve from the window's start to its limit, and its standard error."""
        window = self.window
        if not self.known(np.array([window.limit]))[0]:
            return np.array([np.nan]), np.array([np.nan])
        widths = np.diff(self.tick, prepend=window.start, append=window.limit) / ticks.YEAR
        remaining = np.cumsum((np.append(1, self.survival) * widths)[::-1])[::-1]
        return remaining[:1], np.sqrt([np.nansum(remaining[1:] ** 2 * self.greenwood)])


def _estimates(curve: ProductLimit, tick: np.ndarray, section: KaplanMeier) -> Columns:
    return with_interval("survival", *curve.at(tick), level=section.level, scale=section.interval)


def _curve(curve: ProductLimit, section: KaplanMeier) -> Columns:
    tick = curve.window.report_ticks(curve.window.exits)
    return curve.window.counts(tick, curve.events) | _estimates(curve, tick, section)


def _summary(curve: ProductLimit, section: KaplanMeier) -> Columns:
    window = curve.window
    estimates = _estimates(curve, curve.tick, section)
    years = ticks.to_years(curve.tick)
    median = _median(years, estimates["survival"])
    if np.isnan(median) and not window.empty:
        curve.warn("the curve does not reach a half, so the median is missing")
    from_age, to_age = window.span
    area = with_interval("years", *curve.restricted_mean(), level=section.level, maximum=np.inf)
    return {
        "events": weighted(curve.events.sums)[0].sum(),
        "median": median,
        "median_lower": _median(years, estimates["lower"]),
        "median_upper": _median(years, estimates["upper"]),
        "from_age": from_age,
        "to_age": to_age,
        "restricted_mean": area.pop("years"),
        **{f"restricted_mean_{name}": value for name, value in area.items()},
    }


def _median(years: np.ndarray, curve: np.ndarray) -> float:
    """Where a curve reaches a half, or the middle of a stretch on which it is exactly that."""
    reached, passed = years[curve <= 0.5 + 1e-12], years[curve < 0.5 - 1e-12]
    if not len(reached):
        return np.nan
    return float((reached[0] + passed[0]) / 2 if len(passed) else reached[0])
