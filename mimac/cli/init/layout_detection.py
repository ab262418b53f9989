"""Guessing the layout of life histories."""

import re

from mimac.cli.init.date_forms import is_elapsed, looks_dated, write_dates
from mimac.cli.init.draft import Draft
from mimac.cli.init.follow_up import age_at_entry, ends_last, timed_events
from mimac.cli.init.sample import Sample, bare_name, describe_roles, renamed
from mimac.core import ticks
from mimac.histories.codebook import CENSORING
from mimac.histories.layouts import TIMES, path_columns
from mimac.reading.labels import fold, quoted_list
from mimac.reading.row_faults import Faults
from mimac.reading.slices import ROW_NUMBER

Roles = dict[str, str]
"""Our name for a column, then the file's."""

AT_RISK = "at risk"
_DEATH = re.compile(r"death|dead|died")
_EXITS = re.compile(rf"{_DEATH.pattern}|dodth|^dod$|emigr")
_LAYOUTS = {
    "episodes": "a row for each stay in a state, with `to` empty where observation just ends",
    "biograph": "one row per person, with a path of states and the date of each move",
    "spells": "a row for each spell, with its start and stop",
    "events": "a row for each event; a person's first row gives the first state",
    "panel": "a row for each time that a person's state was seen",
    "wide": "one row per person, with a column of dates for each event",
}


def find_layout(sample: Sample) -> tuple[str, Roles] | None:
    """The layout and the columns' roles, or None if the table holds no histories."""
    roles = sample.find("id", "birth", "start", "stop")
    if sample.table.has("path") and {"start", "stop"} <= roles.keys():
        return "biograph", roles
    if layout := _find_dated_rows(sample, roles) or _find_follow_up(sample, roles):
        return layout
    if {"start", "stop"} <= roles.keys() and sample.has_repeated_ids(roles.get("id")):
        return "spells", roles | sample.find("state", "end", excluding=roles.values())
    if "birth" in roles and _date_columns(sample, roles):
        return "wide", roles | sample.find("from")
    return None


def _find_dated_rows(sample: Sample, roles: Roles) -> tuple[str, Roles] | None:
    """A panel or an event log, whose persons have several rows with one date each."""
    person = {role: roles[role] for role in ("id", "birth") if role in roles}
    dated = sample.find("date", "state", excluding=person.values())
    if "stop" in roles or "date" not in dated or not sample.has_repeated_ids(roles.get("id")):
        return None
    if "state" in dated and _states_often_repeat(sample, roles["id"], dated["state"]):
        return "panel", person | dated
    moves = sample.find("from", "to", excluding=roles.values())
    status = sample.find("status", excluding=roles.values()).get("status")
    state = moves.get("to") or dated.get("state") or status
    return ("events", person | moves | {"date": dated["date"], "to": state}) if state else None


def _find_follow_up(sample: Sample, roles: Roles) -> tuple[str, Roles] | None:
    """Rows that end in an event or in censoring."""
    moves = sample.find("from", "to", excluding=roles.values())
    status = sample.find("status", excluding=roles.values()).get("status")
    stop = roles.get("stop") or sample.find("time").get("time")
    timed = (
        {} if "to" in moves or sample.has_repeated_ids(roles.get("id")) else timed_events(sample)
    )
    if len(timed) > 1 and ends_last(sample, times := list(timed.values())):
        return "wide", _with_start(sample, roles | {"stop": times[-1]})
    if timed and not (stop and status):
        status, stop = timed.popitem()
    if stop is None:
        return None
    if "to" not in moves:
        # Without a code for censoring, a status between two dates is the state of a spell.
        if status is None or ("start" in roles and not _censoring_labels(sample, status, ())):
            return None
        moves["to"] = status
    return "episodes", _with_start(sample, roles | {"stop": stop} | moves)


def _with_start(sample: Sample, roles: Roles) -> Roles:
    """Follow-up times can be turned into ages only if the start of observation is known."""
    if "start" in roles or not is_elapsed(sample, roles["stop"]):
        return roles
    if age := age_at_entry(sample, roles):
        return roles | {"start": age}
    return {role: name for role, name in roles.items() if role != "birth"}


def write_layout(draft: Draft, sample: Sample, layout: str, roles: Roles) -> list[str]:
    """Write the keys that describe the layout, and return the columns that it does not use."""
    draft.set("layout", layout, f"The file has {_LAYOUTS[layout]}.")
    columns = renamed({"id": ROW_NUMBER} | roles)
    if layout == "episodes" and "birth" in roles and "start" not in roles:
        columns |= {"birth": roles["birth"], "start": roles["birth"]}
        draft.warn("everybody is observed from birth; if not, name another column as `start`")
    if columns:
        draft.guess("columns", columns, describe_roles(columns))
    timed = timed_events(sample) if layout == "wide" and "stop" in roles else {}
    timed = timed if roles.get("stop") in timed.values() else {}
    dates = list(path_columns(sample.table)) if layout == "biograph" else []
    if layout == "wide":
        dates = list(timed.values()) or _date_columns(sample, roles)
    times = list(dict.fromkeys([*(roles[role] for role in TIMES if role in roles), *dates]))
    write_dates(draft, sample, times, roles.get("birth"))
    if layout == "episodes":
        _write_moves(draft, sample, roles)
    elif layout == "spells":
        _write_spells(draft, sample, roles)
    elif timed:
        _write_timed_events(draft, roles, timed)
    elif layout == "wide":
        _write_events(draft, roles, dates)
    if layout in ("wide", "events") and not timed:
        _write_window(draft, sample, roles, dates)
    return sample.other_columns([*roles.values(), *dates, *timed, "path"])


def _states_often_repeat(sample: Sample, person: str, state: str) -> bool:
    """Waves often find someone in the same state as before, while a log lists only changes."""
    (earlier, later), states = sample.successors(person), sample.block.text(state)
    return bool((states[earlier] == states[later]).mean() > 0.3)


def _censoring_labels(sample: Sample, status: str, origins: tuple[str, ...]) -> list[str]:
    """The values of a column that seem to stand for no event."""
    labels = sample.labels(status)
    if labels == ("1", "2") and not origins:
        return ["1"]
    return [label for label in labels if fold(label) in CENSORING and label not in origins]


def _write_moves(draft: Draft, sample: Sample, roles: Roles) -> None:
    origins = sample.labels(roles["from"]) if "from" in roles else ()
    status, given = roles["to"], draft.censored
    labels = sample.labels(status)
    if given not in labels and (given or bare_name(status).startswith("cens")):
        # A 1 in such a column means censored in some files, and the event in others.
        problem = f"It is not clear which value of {status!r} marks censoring"
        draft.questions.append((problem, f"--censored and one of {quoted_list(labels)}"))
    censored = [given] if given else _censoring_labels(sample, status, origins)
    recode = dict.fromkeys(censored, "")
    if not origins:
        events = [label for label in labels if label not in recode]
        codes = [label for label in events if label.isdigit() or fold(label) in ("true", "yes")]
        recur = "id" in roles and _events_recur(sample, roles, events)
        dies = len(events) == 1 and not recur and _DEATH.fullmatch(bare_name(status))
        initial, event = ("alive", "dead") if dies else (AT_RISK, "event")
        draft.set("initial", initial, "Everybody's state, since the file has no column `from`.")
        recode |= {code: event if len(events) == 1 else f"event {code}" for code in codes}
        if recur:
            draft.warn("persons go on after an event, so events are assumed to recur")
            recode |= dict.fromkeys(events, AT_RISK)
    if given:
        draft.set("recode", {"to": recode}, "An empty text stands for censoring.")
    elif recode:
        marks = quoted_list(censored) if censored else "only an empty cell"
        comment = f"in {status!r}, {marks} is read as censoring, and the rest as events"
        draft.guess("recode", {"to": recode}, f"{comment}; if not, draft again with --censored")
    if not origins:
        _warn_of_unused_times(draft, sample, roles)
    elif labels and not censored and _censors_by_same_state(sample, roles):
        comment = "no row lacks a `to`, so one that repeats its `from` is read as censored"
        draft.guess("self_moves", "drop", comment)


def _censors_by_same_state(sample: Sample, roles: Roles) -> bool:
    origin, destination = (sample.block.text(roles[role]) for role in ("from", "to"))
    blank = sample.block.categories(roles["to"], optional=True)[0] < 0
    return bool((origin == destination).any() and not blank.any())


def _warn_of_unused_times(draft: Draft, sample: Sample, roles: Roles) -> None:
    timed = timed_events(sample).items()
    times = [time for event, time in timed if event != roles["to"] and time not in roles.values()]
    if unused := [*_date_columns(sample, roles), *times]:
        draft.warn(
            f"no use is made of the times in {quoted_list(unused)}; if one dates a move between "
            'states, write layout = "wide" with `event_dates`'
        )


def _write_timed_events(draft: Draft, roles: Roles, timed: dict[str, str]) -> None:
    *earlier, last = timed
    dates = {status: "stop" if time == roles["stop"] else time for status, time in timed.items()}
    draft.guess("event_dates", dates, "each event is named after its status, and has these times")
    draft.guess(
        "event_statuses",
        {status: status for status in timed},
        f"1 is read as the event. Whoever has 0 in {quoted_list(earlier)} is assumed to stay "
        f"free of it until {roles['stop']!r}, even if its own time is shorter",
    )
    draft.set("initial", AT_RISK, "Everybody's state before any of these.")
    draft.set("exits", [last])


def _events_recur(sample: Sample, roles: Roles, events: list[str]) -> bool:
    followed = sample.block.text(roles["to"])[sample.successors(roles["id"])[0]]
    return not set(map(fold, events)).isdisjoint(map(fold, set(followed)))


def _date_columns(sample: Sample, roles: Roles) -> list[str]:
    return [name for name in sample.other_columns(roles.values()) if looks_dated(sample, name)]


def _write_events(draft: Draft, roles: Roles, dates: list[str]) -> None:
    short = [re.sub(r"(?i)^date[\W_]*(of[\W_]+)?|[\W_]*date$", "", name) or name for name in dates]
    states = dict(zip(short if len(set(short)) == len(dates) else dates, dates, strict=True))
    exits = [state for state in states if _EXITS.search(fold(state))]
    ordered = dict(sorted(states.items(), key=lambda pair: pair[0] in exits))
    draft.guess("event_dates", ordered, "each state is followed by the column that dates its entry")
    if "from" not in roles:
        draft.set("initial", "initial", "Everybody's state before any of these.")
    if exits:
        draft.guess("exits", exits, "nothing is observed after these states")


def _write_window(draft: Draft, sample: Sample, roles: Roles, dates: list[str]) -> None:
    """Write when observation starts and ends, if no column says so."""
    if dates and "start" not in roles:
        draft.warn("everybody is observed from birth; if not, name a `start` under `columns`")
    if "stop" not in roles:
        block = sample.read_with(draft.keys["histories"]).block
        latest = max(block.dates(name, True, faults=Faults()).max() for name in dates or ["date"])
        comment = "observation is assumed to end with the last date's year"
        draft.guess("observed_until", int(latest // ticks.YEAR) + 1, comment)


def _write_spells(draft: Draft, sample: Sample, roles: Roles) -> None:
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
        draft.suggest("inclusive_ends", True, "If `stop` is a spell's last day or month:")
