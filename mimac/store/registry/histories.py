"""Tables of the histories' checks."""

from mimac.store.registry.spec import Column, Table, label

TABLES = (
    Table(
        "faulty_rows",
        "The input rows that were dropped, removed or repaired. It holds no ids or dates.",
        (
            label("file", "The file."),
            Column(
                "row", "integer", "The row, as an editor or a spreadsheet numbers it.", key=True
            ),
            label("fault", "What was wrong; `same_person` for a sound row."),
            Column("action", "text", "`dropped` with its person, or `removed` or `repaired`."),
        ),
    ),
)
