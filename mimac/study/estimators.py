"""Sections on non-parametric and panel estimators."""

from mimac.study.section import Section


class KaplanMeier(Section):
    """."""


class NelsonAalen(Section):
    """."""


class AalenJohansen(Section):
    """."""


class Turnbull(Section):
    """."""


class Panel(Section):
    """."""


class LongPeriod(Section):
    """."""


class Sequences(Section):
    """."""
