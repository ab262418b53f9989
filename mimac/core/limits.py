"""Size limits. A run that would exceed one is refused before anything is allocated."""

from mimac.core.errors import InputError

CUBE_CELLS = 200_000_000
CATEGORIES = 10_000
STATES = 2_000
MACRO_STATES = 5_000
ALIGNMENT_CELLS = 1_000_000
SIMULATED_PERSONS = 100_000_000_000
BANDS = 5_000
REPLICATES = 100_000


def require_within(size: int, limit: int, what: str, *, mend: str, key: str | None = None) -> None:
    """Raise an `InputError` if `size`, a number of `what`, is above `limit`."""
    if size > limit:
        raise InputError(f"{size:,} {what} is past the limit of {limit:,}", mend=mend, key=key)
