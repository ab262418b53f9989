"""Tables with one row per person, which has a follow-up time and a status for each event."""

import re

from mimac.cli.init.date_forms import MAX_AGE, is_elapsed
from mimac.cli.init.sample import Sample, bare_name
from mimac.reading.row_faults import Faults

_TIME_WORDS = re.compile(r"time(to)?|days|weeks|months|years")


def timed_events(sample: Sample) -> dict[str, str]:
    """Columns of 0 and 1, each with the column of its times. The longest times come last."""
    names = sample.table.columns
    statuses = [name for name in names if sample.labels(name) == ("0", "1")]
    main_status = sample.find("status").get("status")
    events = {}
    for time, following in zip(names, [*names[1:], None], strict=True):
        if time in statuses or not is_elapsed(sample, time) or not len(sample.numbers(time)):
            continue
        stem = _TIME_WORDS.sub("", bare_name(time))
        alike = [name for name in statuses if stem and _has_stem(bare_name(name), stem)]
        if following in statuses and following in (*alike, main_status):
            events[following] = time
        elif len(alike) == 1 and len(stem) > 1:
            events[alike[0]] = time
    return dict(sorted(events.items(), key=lambda pair: sample.numbers(pair[1]).sum()))


def _has_stem(name: str, stem: str) -> bool:
    return name.startswith(stem) or (len(stem) > 1 and name.endswith(stem))


def ends_last(sample: Sample, times: list[str]) -> bool:
    """Whether the last of these times ends everybody's observation."""
    *others, last = (sample.block.numbers(name, True, faults=Faults()) for name in times)
    return not any((other > last).any() for other in others)


def age_at_entry(sample: Sample, roles: dict[str, str]) -> str | None:
    """The column of ages in years at which each person's time under observation begins."""
    name = sample.find("entry_age", excluding=roles.values()).get("entry_age")
    if name is None or sample.has_repeated_ids(roles.get("id")):
        return None
    ages = sample.numbers(name)
    return name if len(ages) > len(sample.block) / 2 and ages.max() <= MAX_AGE else None
