"""Check the histories against an estimator's section, and select what the estimator reads."""

from mimac.core.arrays import Mask
from mimac.core.errors import InputError
from mimac.rates.episode_source import EpisodeSource, require_dates
from mimac.rates.states_at_risk import event_states
from mimac.study.estimators import (
    Curve,
    DatedEstimator,
    Estimator,
    KaplanMeier,
    LongPeriod,
    Panel,
    Turnbull,
)


def require_layout(section: Estimator, layout: str | None, key: str | None = None) -> None:
    """Refuse panel waves where exact dates are needed, and the reverse."""
    if isinstance(section, DatedEstimator):
        require_dates(layout, key)
    if layout != "panel" and isinstance(section, Panel):
        mend = 'Set layout = "panel" if they are waves; otherwise use [estimate]'
        raise InputError("These histories are not panel waves", mend=mend, key=key)
    if layout != "panel" and isinstance(section, Turnbull) and section.exact:
        problem = "These histories date every move, so `exact` has no effect"
        raise InputError(problem, mend='Remove it, or set layout = "panel"', key=key)


def select_episodes(source: EpisodeSource, section: Estimator) -> EpisodeSource:
    """The process, the columns and the window that a section needs."""
    durations = (isinstance(section, Curve) and section.clock == "duration") or (
        isinstance(section, LongPeriod) and section.durations is not None
    )
    return source.select(
        variable=section.variable,
        attributes=section.by,
        durations=durations,
        window=section.window if isinstance(section, DatedEstimator) else None,
        boundary="right",
    )


def single_event(
    source: EpisodeSource, section: KaplanMeier | Turnbull, key: str
) -> tuple[Mask, Mask]:
    """For an event that ends the time at risk: the states at risk, and those that it leads to."""
    at_risk, ending = event_states(source, section.origin, section.destination, key)
    if (at_risk & ending).any():
        mend = "List each state in only one of `from` and `to`"
        raise InputError("A state is both at risk and the event", mend=mend, key=f"{key}.to")
    return at_risk, ending
