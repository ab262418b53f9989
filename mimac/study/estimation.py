"""Sections on rates and life tables."""

from mimac.study.section import Section


class Estimate(Section):
    """."""


class LifeTable(Section):
    """."""


class Actuarial(Section):
    """."""


class Lexis(Section):
    """."""
