"""The section that says where the work runs."""

from mimac.study.section import Section


class Cluster(Section):
    """."""
