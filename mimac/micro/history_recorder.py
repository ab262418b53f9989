"""Simulated life histories, written as a persons file and an event log."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from mimac.core import files
from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.micro.one_year import YearOutcome
from mimac.micro.persons import LINEAGE, Persons
from mimac.model.model import Model

Columns = dict[str, NDArray[Any]]
RECURRENT = "{}_event"
"""The variable under which an event that changes nothing is logged."""
AT_RISK = "at_risk"
_LOG = pa.schema(
    {"row": pa.int64(), "id": pa.int64(), "date": pa.float64()}
    | dict.fromkeys(("event", "variable", "to"), pa.string())
)


def _ids(keys: NDArray[np.uint64]) -> NDArray[np.int64]:
    return (keys >> np.uint64(1)).astype(np.int64)


def check_columns(model: Model) -> None:
    """Refuse a variable whose column would overwrite another in the persons file."""
    taken = {"start", "stop", "mother", *(f"entered_{name}" for name in model.variables)}
    taken |= {RECURRENT.format(event.name) for event in model.events}
    for name in model.variables:
        if name.casefold() in taken:
            problem = f"`{name}` is the name of a column of the simulated histories"
            mend = "Give the variable another name"
            raise InputError(problem, mend=mend, key=f"variables.{name}")


class HistoryRecorder:
    """Collects the histories of a share of one shard's lineages."""

    def __init__(self, model: Model, residents: Persons, share: float) -> None:
        check_columns(model)
        self.model, self.threshold = model, np.uint64(round(share * (int(LINEAGE) + 1)))
        self.persons: list[Columns] = []
        key, birth, states, entered, _ = residents.columns
        # An empty first part gives the log its types, even in a shard with nobody in it.
        none = {"id": _ids(key[:0]), "date": birth[:0], "states": states[:, :0]}
        self.events = [none | dict.fromkeys(("event", "destination"), np.empty(0, np.int16))]
        self._add_persons(key, birth, np.full(len(key), float(model.start)), states, entered)

    def _add_persons(
        self,
        key: NDArray[np.uint64],
        birth: Floats,
        start: Floats,
        states: NDArray[np.int16],
        entered: Floats,
        mother: NDArray[np.uint64] | None = None,
    ) -> None:
        mothers = np.full(len(key), -1) if mother is None else _ids(mother)
        columns = {"id": _ids(key), "mother": mothers, "birth": birth, "start": start}
        columns |= {"states": states, "entered": np.minimum(entered, start)}
        chosen = (key & LINEAGE) < self.threshold
        self.persons.append({name: values[..., chosen] for name, values in columns.items()})

    def observe(self, outcome: YearOutcome) -> None:
        """Record one year."""
        key, birth, states, entered, _ = outcome.immigrants.arrivals.persons.columns
        self._add_persons(key, birth, outcome.immigrants.arrivals.time, states, entered)
        key, birth, _, entered, _ = outcome.persons.columns
        new = slice(outcome.first_newborn, None)
        clocks = np.broadcast_to(birth[new], entered[:, new].shape)
        mothers = key[outcome.entrants["mother"][len(outcome.immigrants.sources) :]]
        self._add_persons(
            key[new], birth[new], birth[new], outcome.newborn_states(), clocks, mothers
        )
        records, before = outcome.log
        chosen = (key[records["row"]] & LINEAGE) < self.threshold
        records = records[chosen]
        columns = {"id": _ids(key[records["row"]]), "date": outcome.year + records["time"]}
        columns |= {name: records[name] for name in ("event", "destination")}
        self.events.append(columns | {"states": before[:, np.flatnonzero(chosen)]})

    def write(self, folder: str, name: str) -> None:
        """Write one file into each of the folders `persons` and `events`."""
        persons, events = (
            {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
            for parts in (self.persons, self.events)
        )
        tables = {"persons": self._person_table(persons, events), "events": self._log(events)}
        for kind, table in tables.items():
            with files.write_atomically(f"{folder}/{kind}/{name}") as file:
                pq.write_table(table, file)

    def _person_table(self, persons: Columns, events: Columns) -> pa.Table:
        order = np.argsort(persons["id"])
        persons = {name: values[..., order] for name, values in persons.items()}
        stop = np.full(len(order), float(self.model.stop))
        left = np.array([event.exit for event in self.model.events], bool)[events["event"]]
        stop[np.searchsorted(persons["id"], events["id"][left])] = events["date"][left]
        columns = {name: persons[name] for name in ("id", "birth", "start")} | {"stop": stop}
        columns["mother"] = pa.array(persons["mother"], mask=persons["mother"] < 0)
        for index, (name, labels) in enumerate(self.model.variables.items()):
            codes = persons["states"][index]
            columns[name] = pa.DictionaryArray.from_arrays(codes, list(labels))
        for name, entered in zip(self.model.clocks, persons["entered"], strict=True):
            columns[f"entered_{name}"] = entered
        at_risk = pa.DictionaryArray.from_arrays(np.zeros(len(order), np.int16), [AT_RISK])
        for event in self.model.events:
            if not (event.exit or event.changes):
                columns[RECURRENT.format(event.name)] = at_risk
        return pa.table(columns)

    def _log(self, events: Columns) -> pa.Table:
        """A row for an event's change or exit, and one for each other variable that it set."""
        variables, parts = self.model.variables, [_LOG.empty_table()]
        for index, event in enumerate(self.model.events):
            rows = np.flatnonzero(events["event"] == index)
            moves: list[tuple[str | None, tuple[str, ...], Any, Any]]
            if event.changes and not event.exit:
                destinations = events["destination"][rows]
                moves = [(event.changes, variables[event.changes], destinations, rows)]
            else:
                variable = None if event.exit else RECURRENT.format(event.name)
                moves = [(variable, (event.name if event.exit else AT_RISK,), rows * 0, rows)]
            for name, new in () if event.exit else event.sets.items():
                old = events["states"][list(variables).index(name), rows]
                changed = new[old] != old
                moves.append((name, variables[name], new[old][changed], rows[changed]))
            for variable, labels, codes, chosen in moves:
                columns = {"row": chosen} | {name: events[name][chosen] for name in ("id", "date")}
                columns["event"] = pa.repeat(event.name, len(chosen))
                columns["variable"] = pa.repeat(pa.scalar(variable, pa.string()), len(chosen))
                parts.append(pa.table(columns | {"to": pa.array(labels).take(codes)}))
        log = pa.concat_tables(parts).sort_by([("id", "ascending"), ("row", "ascending")])
        return log.drop_columns("row")
