import calendar
import datetime

from mimac.core.ticks import MONTH, YEAR


def tick(iso):
    """A day's tick, worked out without the code under test."""
    day = datetime.date.fromisoformat(str(iso))
    length = calendar.monthrange(2000, day.month)[1]
    return day.year * YEAR + (day.month - 1) * MONTH + (day.day - 1) * MONTH // length


def labels(block, name, *args, **options):
    """A column's categories in full, with None where missing."""
    codes, found = block.categories(name, *args, **options)
    return [found[code] if code >= 0 else None for code in codes]
