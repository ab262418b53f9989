"""Tables of the histories' checks."""

from mimac.store.registry.spec import ColumnSchema, TableSchema, integer, label

TABLES = (
    TableSchema(
        "faulty_rows",
        "The input rows that were dropped, removed or repaired. It holds no ids or dates.",
        (
            label("file", "The file."),
            integer("row", "The row, as an editor or a spreadsheet numbers it.", key=True),
            label("fault", "The fault, or `same_person` if it is in another row of the person."),
            ColumnSchema("action", "text", "`dropped` with its person, `removed` or `repaired`."),
        ),
    ),
)
