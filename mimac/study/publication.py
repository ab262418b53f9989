"""The section on what is published."""

from pydantic import Field

from mimac.study.section import Section


class Publication(Section):
    """Suppresses small observed counts in the tables, the cubes, the report and the workbook."""

    min_count: int = Field(ge=2)
    """The least count that may be shown, such as 5 or 10. Smaller ones above zero are left blank,
    with the figures that would give them away. Later stages still use the whole data."""
