"""Guessing the layout of life histories."""

from __future__ import annotations

import re

from mimac.core import ticks
from mimac.reading.faults import Faults
from mimac.reading.labels import fold
from mimac.reading.slices import ROW_NUMBER
from mimac.starter.clocks import is_elapsed, looks_dated, write_dates
from mimac.starter.draft import Draft
from mimac.starter.sample import Sample, renamed

_CENSORED = ("0", "cens", "censor", "censored", "alive", "none", "no", "false")
_EXITS = re.compile(r"death|dead|died|dodth|^dod$|emigr")
_LAYOUTS = {
    "episodes": "a row for each stay in a state, with `to` empty where observation just ends",
    "biograph": "a row a person, with a path of states and the date of each move",
    "spells": "a row for each spell, with its start and stop",
    "events": "a row for each event; a person's first row gives the first state",
    "panel": "a row for each time that a person's state was seen",
    "wide": "a row a person, with a column of dates for each event",
}


def find_layout(sample: Sample) -> tuple[str, dict[str, str]] | None:
    """The layout and the columns' roles, or None if the table holds no histories."""
    roles = sample.find("id", "birth", "start", "stop")
    person = {role: roles[role] for role in ("id", "birth") if role in roles}
    moves = sample.find("from", "to", besides=roles.values())
    status = sample.find("status", besides=roles.values())
    if sample.table.has("path") and {"start", "stop"} <= roles.keys():
        return "biograph", roles
    dated = sample.find("date", "state", besides=person.values())
    if "id" in roles and "stop" not in roles and "date" in dated and _repeats(sample, roles["id"]):
        if "state" in dated and _is_seen_again(sample, roles["id"], dated["state"]):
            return "panel", person | dated
        if state := moves.get("to") or dated.get("state") or status.get("status"):
            return "events", person | moves | {"date": dated["date"], "to": state}
    if "stop" not in roles and (time := sample.find("time")) and (status or "to" in moves):
        roles["stop"] = time["time"]
    if "stop" in roles and "start" not in roles and is_elapsed(sample, roles["stop"]):
        # Without a start, time under observation cannot be placed in anybody's life.
        roles.pop("birth", None)
    if "stop" in roles and "to" in moves:
        return "episodes", roles | moves
    if (
        "stop" in roles
        and status
        and ("start" not in roles or _censored(sample, status["status"], ()))
    ):
        return "episodes", roles | moves | {"to": status["status"]}
    if {"id", "start", "stop"} <= roles.keys() and _repeats(sample, roles["id"]):
        return "spells", roles | sample.find("state", "end", besides=roles.values())
    if "birth" in roles and _event_columns(sample, roles):
        return "wide", roles | sample.find("from")
    return None


def write_layout(draft: Draft, sample: Sample, layout: str, roles: dict[str, str]) -> list[str]:
    """Write the keys that describe the layout, and return the columns that it leaves free."""
    draft.set("layout", layout, f"The file has {_LAYOUTS[layout]}.")
    columns = renamed({"id": ROW_NUMBER} | roles)
    if layout == "episodes" and "birth" in roles and "start" not in roles:
        columns |= {"birth": roles["birth"], "start": roles["birth"]}
        draft.doubt("everybody is observed from birth; if not, name another column as `start`")
    if columns:
        draft.guess("columns", columns, "mimac's name for each column, then the file's")
    steps = _event_columns(sample, roles) if layout == "wide" else []
    if layout == "biograph":
        steps = [name for name in sample.table.columns if re.fullmatch(r"(tr|ev)\d+", fold(name))]
    times = [roles[role] for role in ("birth", "start", "stop", "date", "end") if role in roles]
    write_dates(draft, sample, times + steps, roles.get("birth"))
    if layout == "episodes":
        _write_moves(draft, sample, roles)
    elif layout == "spells":
        _write_spells(draft, sample, roles)
    elif layout == "wide":
        _write_events(draft, roles, steps)
    if layout in ("wide", "events"):
        _write_window(draft, sample, roles, steps)
    return sample.others([*roles.values(), *steps, "path"])


def _repeats(sample: Sample, person: str) -> bool:
    return len(sample.successors(person)[0]) > 0


def _is_seen_again(sample: Sample, person: str, state: str) -> bool:
    """Waves often find someone in the same state as before, while a log lists only changes."""
    (earlier, later), states = sample.successors(person), sample.block.text(state)
    return bool((states[earlier] == states[later]).mean() > 0.3)


def _censored(sample: Sample, status: str, origins: tuple[str, ...]) -> list[str]:
    """The values of a column that seem to stand for no event."""
    labels = sample.labels(status)
    if labels == ("1", "2") and not origins:
        return ["1"]
    return [label for label in labels if fold(label) in _CENSORED and label not in origins]


def _write_moves(draft: Draft, sample: Sample, roles: dict[str, str]) -> None:
    origins = sample.labels(roles["from"]) if "from" in roles else ()
    recode = dict.fromkeys(_censored(sample, roles["to"], origins), "")
    if not origins:
        draft.set("initial", "at risk", "Everybody's state, since the file has no column `from`.")
        events = [label for label in sample.labels(roles["to"]) if label not in recode]
        codes = [label for label in events if label.isdigit() or fold(label) in ("true", "yes")]
        recode |= {code: "event" if len(events) == 1 else f"event {code}" for code in codes}
        if "id" in roles and _recur(sample, roles, events):
            draft.doubt("persons go on after an event, so events are taken to recur")
            recode |= dict.fromkeys(events, "at risk")
    if recode:
        draft.guess("recode", {"to": recode}, "an empty text stands for censoring")


def _recur(sample: Sample, roles: dict[str, str], events: list[str]) -> bool:
    followed = sample.block.text(roles["to"])[sample.successors(roles["id"])[0]]
    return not set(map(fold, events)).isdisjoint(map(fold, set(followed)))


def _event_columns(sample: Sample, roles: dict[str, str]) -> list[str]:
    return [name for name in sample.others(roles.values()) if looks_dated(sample, name)]


def _write_events(draft: Draft, roles: dict[str, str], steps: list[str]) -> None:
    short = [re.sub(r"(?i)^date[\W_]*(of[\W_]+)?|[\W_]*date$", "", name) or name for name in steps]
    states = dict(zip(short if len(set(short)) == len(steps) else steps, steps, strict=True))
    exits = [state for state in states if _EXITS.search(fold(state))]
    ordered = dict(sorted(states.items(), key=lambda pair: pair[0] in exits))
    draft.guess("event_dates", ordered, "each state is followed by the column that dates its entry")
    if "from" not in roles:
        draft.set("initial", "initial", "Everybody's state before any of these.")
    if exits:
        draft.guess("exits", exits, "nothing is observed after these states")


def _write_window(draft: Draft, sample: Sample, roles: dict[str, str], steps: list[str]) -> None:
    """Where a layout leaves it open when each person was observed."""
    if steps and "start" not in roles:
        draft.doubt("everybody is observed from birth; if not, name a `start` under `columns`")
    if "stop" not in roles:
        block = sample.read_with(draft.keys["histories"]).block
        latest = max(block.dates(name, True, faults=Faults()).max() for name in steps or ["date"])
        doubt = "observation is taken to end with the last date's year"
        draft.guess("observed_until", int(latest // ticks.YEAR) + 1, doubt)


def _write_spells(draft: Draft, sample: Sample, roles: dict[str, str]) -> None:
    if "state" not in roles:
        draft.guess("initial", "in", "this names the state during a spell")
        draft.guess("gap_state", "out", "this names the state between spells")
    named = sample.read_with(draft.keys["histories"])
    earlier, later = named.successors("id")
    start, stop = (named.block.dates(name, True, faults=Faults()) for name in ("start", "stop"))
    after = stop + named.block.date_widths("stop")
    if (start[later] == after[earlier]).sum() > (start[later] == stop[earlier]).sum():
        draft.guess("inclusive_ends", True, "`stop` seems to be a spell's last day or month")
    else:
        draft.offer("inclusive_ends", True, "If `stop` is a spell's last day or month:")
