"""The section on what is published."""

from mimac.study.section import Section


class Publication(Section):
    """."""
