"""Refuse columns of the model's tables that nothing uses."""

from collections.abc import Iterable
from difflib import get_close_matches

from mimac.core.errors import InputError
from mimac.reading.labels import fold
from mimac.reading.table import Table


def refuse_other_columns(table: Table, known: Iterable[str], *, otherwise: str) -> None:
    """Refuse a column that would be ignored, since its rows would then be confused."""
    names = list(dict.fromkeys(known))
    present = {fold(column) for column in table.columns}
    # The Human Mortality Database's `year` and `value` are also accepted under our names.
    by_alias = [name for name in names if table.has(name) and fold(name) not in present]
    accepted = {*map(fold, names), *("year" if name == "period" else "value" for name in by_alias)}
    for column in table.columns:
        if fold(column) in accepted:
            continue
        free = [name for name in names if not table.has(name)]
        near = get_close_matches("period" if fold(column) == "year" else column, free, n=1)
        # Counts have many names, and to add over them would count each row as one person.
        near = near or [name for name in free if name == "count"]
        mend = f"{otherwise}; the columns may be {', '.join(names)}"
        if near:
            mend = f'If it is `{near[0]}`, say `columns = {{ {near[0]} = "{column}" }}`. {mend}'
        problem = f"The column `{column}` is unknown"
        raise InputError(problem, mend=mend, file=table.name, key=table.key)
