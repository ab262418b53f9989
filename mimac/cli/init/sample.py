"""The first rows of a table, and what each column seems to be."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.reading.labels import fold
from mimac.reading.row_faults import Faults
from mimac.reading.slices import ROW_NUMBER
from mimac.reading.table import Table, open_table
from mimac.study.source import TimedSource

# What files call each of our columns, without spaces or punctuation, the most reliable names first.
_NAMES = {
    "id": r"id (person|pers|subject|subj|patient|pat|case|resp|lex|p|s)(id|nr|no|num|number) "
    r"person subject patient respondent ptnum pin nr case",
    "birth": r"birth born dob (date|year|month)of?birth birth(date?|day|year|month|dt) "
    r"(d|date|year)birth bdate byear yob dobth tb geburts(datum|jahr) (datede)?naissance "
    r"(fecha(de)?)?nacimiento geboortedatum",
    "start": r"start tstart (start|entry|begin)(date?|time|age|year)? (date|age)(of|at)?entry "
    r"(date|age)(in|start) enter doe ts time0 beginn d[eé]but",
    "stop": r"stop tstop (stop|exit|end)(date?|time|age|year)? (date|age)(of|at)?exit dox tf ende "
    r"(date|age)(out|stop|end) fin (date)?last(seen|contact) futime followup(time)? "
    r"surv(ival)?time",
    "end": r"end ti (date(of)?)?interview(date)? censor(ing)?date",
    "from": r"from (state)?from(state)? origin(state)? lexcst",
    "to": r"to (state)?to(state)? destination(state)? newstate lexxst",
    "status": r"status event(type)? death dead died fail(ure)? outcome (fu|exit)stat(us)? "
    r"delta cens(or|ored|oring)?",
    "state": r"state status activity",
    "date": r"date (event|wave|visit|interview)date years? time age",
    "time": r"time duration days months weeks years",
    "entry_age": r"age age(at)?(dx|diag(nosis)?|baseline|inclusion|enroll?ment) baselineage",
    "weight": r"weight (survey|sample|sampling|person|p)weight wgt wt",
    "age": r"age age(group|band|class|grp) alter [aâ]ge edad leeftijd x",
    "count": r"count pop(ulation)? persons people number n freq(uency)? anzahl (obs)?value",
    "rate": r"rate mx (death|mortality)rate hazard",
    "probability": r"probability qx",
    "events": r"events deaths cases dx",
    "exposure": r"exposures? personyears pyrs? pyears",
    "period": r"period year timeperiod",
}


class Sample:
    """A table's first piece."""

    def __init__(self, table: Table) -> None:
        pieces = table.pieces()
        if not pieces:
            raise InputError("The table has no rows", mend="Name another file", file=table.name)
        self.table, self.whole = table, len(pieces) == 1
        self.block = pieces[0].read(table.columns)

    def read_with(self, keys: Mapping[str, Any]) -> Sample:
        """The same rows under our names, with dates in the forms that `keys` give."""
        format_keys = {key: keys[key] for key in keys if key in TimedSource.model_fields}
        return Sample(open_table(TimedSource(**format_keys | {"file": self.table.source.file})))

    def successors(self, person: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows that are followed by another of the same person, and those others."""
        keys = self.block.ids(person, faults=Faults())
        order = np.argsort(keys, kind="stable")
        same = keys[order[1:]] == keys[order[:-1]]
        return order[:-1][same], order[1:][same]

    def has_repeated_ids(self, person: str | None) -> bool:
        """Whether anybody has several rows."""
        return person is not None and len(self.successors(person)[0]) > 0

    def find(self, *roles: str, excluding: Iterable[str] = ()) -> dict[str, str]:
        """The columns that seem to play these roles. No column plays two."""
        unused = {name: bare_name(name) for name in self.other_columns(excluding)}
        columns = {}
        for role in roles:
            pairs = product(_NAMES[role].split(), unused)
            fitting = (name for pattern, name in pairs if re.fullmatch(pattern, unused[name]))
            if (name := next(fitting, None)) is not None:
                columns[role] = name
                del unused[name]
        return columns

    def other_columns(self, used: Iterable[str]) -> list[str]:
        """The columns that have no role."""
        taken = set(used)
        return [name for name in self.table.columns if name not in taken]

    def labels(self, name: str) -> tuple[str, ...]:
        """A column's categories, or none where it has too many."""
        try:
            return self.block.categories(name, optional=True)[1]
        except InputError:
            return ()

    def numbers(self, name: str) -> Floats:
        """Those of a column's cells that are numbers."""
        numbers = self.block.numbers(name, optional=True, faults=Faults())
        return numbers[~np.isnan(numbers)]


def bare_name(name: str) -> str:
    """A column's name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", fold(name))


def renamed(roles: dict[str, str]) -> dict[str, str]:
    """The key `columns`: the roles whose column has another name."""
    return {role: name for role, name in roles.items() if fold(name) != role}


def describe_roles(columns: dict[str, str]) -> str:
    """The key `columns` in words."""
    return ", ".join(
        "each row is a person" if name == ROW_NUMBER else f"{name!r} is read as `{role}`"
        for role, name in columns.items()
    )
