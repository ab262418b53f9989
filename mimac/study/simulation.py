"""Sections on micro and its alignment."""

from mimac.study.section import Section


class Simulation(Section):
    """."""


class Alignment(Section):
    """."""


class Replay(Section):
    """."""
