"""The section of a rate model."""

from mimac.study.section import Section


class RateModel(Section):
    """."""
