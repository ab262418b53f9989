"""Sections that define the projection model."""

from mimac.study.section import Section


class EventSection(Section):
    """."""


class Immigration(Section):
    """."""


class NetMigration(Section):
    """."""


class Population(Section):
    """."""


class Scenario(Section):
    """."""
