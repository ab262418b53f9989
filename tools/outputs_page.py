"""docs/outputs.md, from the registry of tables."""

from mimac.store import registry
from mimac.store.manifest import FORMAT
from mimac.store.registry.spec import ColumnSchema, TableSchema
from tools.markdown import fill, link, table


def outputs_page() -> str:
    """The whole page."""
    contents = [
        (subject.__doc__ or "", ", ".join(link(f"`{entry.name}`") for entry in subject.TABLES))
        for subject in registry.SUBJECTS
    ]
    return fill(
        "outputs.template.md",
        format=FORMAT,
        contents=table(("Subject", "Tables"), contents),
        tables="\n\n".join(map(_describe_table, registry.TABLES.values())),
    )


def _describe_table(described: TableSchema) -> str:
    rows = [(f"`{column.name}`", _type_of(column), column.meaning) for column in described.columns]
    columns = table(("Column", "Type", "Meaning"), rows)
    return f"### `{described.name}`\n\n{described.meaning}\n\n{columns}"


def _type_of(column: ColumnSchema) -> str:
    marks = [mark for mark in ("key", "optional", "observed") if getattr(column, mark)]
    return ", ".join([column.kind, *marks])
