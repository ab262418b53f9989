"""The histories section."""

from mimac.study.section import Section


class Histories(Section):
    """."""
