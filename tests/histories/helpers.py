import io

import pandas as pd

from mimac.core import ticks
from mimac.histories.in_memory import histories_from_frame


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "")), dtype=str, keep_default_na=False)


def read_text(text, **keys):
    return histories_from_frame(table(text), **{"dates": "year"} | keys)


def rows_of(episodes, *attributes):
    """Sorted (start, stop, from, to, attributes...) tuples, in years."""
    names = [*episodes.states, ""]
    columns = [ticks.to_years(episodes.start).round(4), ticks.to_years(episodes.stop).round(4)]
    columns += [
        [names[code] for code in codes] for codes in (episodes.origin, episodes.destination)
    ]
    for name in attributes:
        coded = episodes.attributes[name]
        columns.append([(*coded.labels, "")[code] for code in coded.codes])
    return sorted(zip(*columns, strict=True))
