"""The section on what is published."""

from pydantic import Field

from mimac.study.section import Section


class Publication(Section):
    """Suppresses small observed counts in the tables, the cubes, the report and the workbook."""

    min_count: int = Field(ge=2)
    """The smallest count that may be shown, such as 5 or 10. Smaller counts above zero are left
    blank, and so are figures from which they could be worked out. Later stages still use all the
    data."""
