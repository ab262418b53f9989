import calendar
import datetime
from pathlib import Path

import pandas as pd

from mimac.core.ticks import MONTH, YEAR
from mimac.reading.table import open_table
from mimac.study.source import Source, TimedSource

DATA = Path(__file__).parent / "formats" / "data"


def read(file, **keys):
    """A whole table, read with these keys."""
    return open_table(Source(file=file, **keys), key="data").read()


def typed(values, **keys):
    """Values as the column `x` of a frame."""
    return open_table(TimedSource(file=pd.DataFrame({"x": values}), **keys)).read()


def tick(iso):
    """A day's tick, worked out without the code under test."""
    day = datetime.date.fromisoformat(str(iso))
    length = calendar.monthrange(2000, day.month)[1]
    return day.year * YEAR + (day.month - 1) * MONTH + (day.day - 1) * MONTH // length


def labels(block, name, *args, **options):
    """A column's categories in full, with None where missing."""
    codes, names = block.categories(name, *args, **options)
    return [names[code] if code >= 0 else None for code in codes]
