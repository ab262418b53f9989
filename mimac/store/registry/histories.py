"""Tables of the histories' checks."""

from mimac.store.registry.spec import Column, Table

TABLES = (
    Table(
        "faulty_rows",
        "The input rows that were dropped, removed or repaired. It holds no ids or dates.",
        (
            Column("file", "text", "The file.", key=True),
            Column(
                "row", "integer", "The row, as an editor or a spreadsheet numbers it.", key=True
            ),
            Column("fault", "text", "What was wrong; `same_person` for a sound row.", key=True),
            Column("action", "text", "`dropped` with its person, or `removed` or `repaired`."),
        ),
    ),
)
