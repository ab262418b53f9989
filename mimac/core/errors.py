"""Faults in the user's input, and warnings about results."""

import warnings
from functools import partial
from typing import Any

from mimac.core.sentences import Count, Sentence


class InputError(Exception):
    """A fault that the user can fix. Commands exit with status 2 and never retry it.

    `row` is the row as an editor or a spreadsheet numbers it, and `key` a dotted key of the
    study file. The text reaches logs and dashboards, so it never quotes a person's id or dates.
    """

    def __init__(
        self,
        problem: str,
        *,
        mend: str,
        file: str | None = None,
        row: int | None = None,
        key: str | None = None,
    ) -> None:
        self.problem, self.mend, self.file, self.row, self.key = problem, mend, file, row, key
        place = [file, None if row is None else f"row {row}", key and f"key {key}"]
        where = ", ".join(part for part in place if part)
        text = f"{problem.rstrip('.')}. {mend.rstrip('.')}".removesuffix(". ")
        text += "" if text.endswith("?") else "."
        super().__init__(f"{where}: {text}" if where else text)

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers pickle errors, and the default would lose the keyword arguments.
        rebuild = partial(type(self), mend=self.mend, file=self.file, row=self.row, key=self.key)
        return rebuild, (self.problem,)


class MimacWarning(UserWarning):
    """Something a reader of the results should know. A run lists these in its manifest."""


def warn(message: str) -> None:
    """Issue a `MimacWarning`."""
    warnings.warn(message, MimacWarning, stacklevel=3)


def warn_left_out(subject: str, count: int, what: str) -> None:
    """Warn that `count` of `what`, such as "episodes that lack an attribute", were not used."""
    if count:
        warn(Sentence(f"{subject}: ", Count(count), f" {what} are left out."))
