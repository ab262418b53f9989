"""`open_table`, through which every table of the user's is read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from mimac.core.errors import InputError
from mimac.reading.block import Block
from mimac.reading.column import Column, WholeTable
from mimac.reading.file_access import as_input_errors
from mimac.reading.formats.detection import detect_format, open_file, refuse_unused_settings
from mimac.reading.formats.request import OpenRequest
from mimac.reading.labels import fold, mask_digits, quoted_list, tidy
from mimac.reading.slices import ROW_NUMBER, ROW_NUMBER_POSITION, FileSlice, OpenedFile, Spool
from mimac.reading.source_files import files_of, name_of, partition_values
from mimac.reading.values.dates import form_of
from mimac.study.source import Source, dotted, format_options, is_frame, redact_url


def open_table(source: Source, *, key: str | None = None, scratch: str | None = None) -> Table:
    """Read a table's header. `key` is its dotted key in the study file, for messages.

    Large files that cannot be read from the middle, such as gzipped ones, are copied in pieces
    to `scratch`: a folder or URL that workers can reach, and that the caller removes. Without
    it they go to a temporary folder, which only this machine can reach.
    """
    spool, files, kinds = Spool(scratch), {}, set()
    if is_frame(source.file):
        from mimac.reading.formats.data_frames import open_frame

        files[name_of(source, key)] = open_frame(source.file, spool)
    for url in files_of(source, key=key):
        request = OpenRequest(url, redact_url(url), source, key, spool)
        with as_input_errors(request.name, key):
            kinds.add(kind := detect_format(url))
            opened = open_file(kind, request)
            files[request.name] = opened.with_constants(partition_values(source, url))
    refuse_unused_settings(source, key, kinds)
    return Table(source, key, files)


@dataclass(frozen=True)
class Piece:
    """A limited number of consecutive rows of one file, which any worker can read."""

    file_slice: FileSlice
    whole_table: WholeTable

    @property
    def rows(self) -> int:
        """How many rows it has."""
        return self.file_slice.slice.rows

    def read(self, columns: Iterable[str]) -> Block:
        """Load these columns."""
        return Block(self.whole_table, [self.file_slice], list(columns))


class Table:
    """One table, in one file or many. Names are matched without regard to case and spaces."""

    def __init__(self, source: Source, key: str | None, files: dict[str, OpenedFile]) -> None:
        self.name, self.key, self.source = name_of(source, key), key, source
        self._files = files
        self._positions: dict[str, dict[str, list[int]]] = {}
        spelled: dict[str, str] = {}
        for file, opened in files.items():
            positions = self._positions[file] = {}
            for name, position in self._our_names(file, opened):
                spelled.setdefault(fold(name), name)
                positions.setdefault(fold(name), []).append(position)
            for alias, name in opened.aliases.items():
                if fold(name) in positions:
                    positions.setdefault(alias, positions[fold(name)])
        self.columns: tuple[str, ...] = tuple(spelled.values())
        self._check_column_keys()

    def has(self, name: str) -> bool:
        """Whether there is such a column."""
        return any(fold(name) in positions for positions in self._positions.values())

    def require(self, names: Iterable[str]) -> None:
        """Refuse a table that lacks any of these columns."""
        lacking = [name for name in names if not self.has(name)]
        if lacking:
            mend = f'Add it, or say which it is: `columns = {{ {lacking[0]} = "..." }}`'
            raise self._no_column(self.name, lacking, self.columns, mend, None)

    @property
    def rows(self) -> int:
        """How many rows there are. Counting those of a text file takes a pass over it."""
        return sum(file_slice.slice.rows for file_slice in self._whole_table.slices)

    def pieces(self) -> list[Piece]:
        """The table in order. Where it is split depends on the data alone."""
        return [Piece(file_slice, self._whole_table) for file_slice in self._whole_table.slices]

    def read(self, columns: Iterable[str] | None = None) -> Block:
        """Load the whole table, or some of its columns."""
        names = list(self.columns if columns is None else columns)
        self.require(names)
        if columns is None:
            aliases = {alias for opened in self._files.values() for alias in opened.aliases}
            names += filter(self.has, sorted(aliases))
        return Block(self._whole_table, self._whole_table.slices, names)

    def date_form(self, name: str, *, default: str | None = None) -> str:
        """The form in which `Block.dates` reads a column; `calendar` if written out or typed."""
        return form_of(Column(name, self._whole_table), default)

    @cached_property
    def _whole_table(self) -> WholeTable:
        slices, before = [], 0
        for file, opened in self._files.items():
            columns = self._positions[file], opened.constants
            with as_input_errors(file, self.key):
                for part in filter(lambda part: part.rows, opened.split()):
                    slices.append(FileSlice(file, part, *columns, opened.point_is_decimal, before))
                    before += part.rows
        return WholeTable(self.name, self.key, self.source, slices)

    def _our_names(self, file: str, opened: OpenedFile) -> list[tuple[str, int]]:
        """Each column's names and position. A renamed column hides any other of that name."""
        header = [tidy(name) for name in opened.header]
        renamed = []
        for standard, in_file in self.source.columns.items():
            wanted = fold(opened.aliases.get(fold(in_file), in_file))
            matches = [position for position, name in enumerate(header) if name == tidy(in_file)]
            matches = matches or [
                position for position, name in enumerate(header) if fold(name) == wanted
            ]
            matches = matches or ([ROW_NUMBER_POSITION] if in_file == ROW_NUMBER else [])
            if not matches:
                raise self._no_column(
                    file, [in_file], header, "Correct the name", f"columns.{standard}"
                )
            renamed += [(standard, position) for position in matches]
        taken = {fold(name) for name, _ in renamed} | {""}
        moved = {position for _, position in renamed}
        kept = [
            (name, position)
            for position, name in enumerate(header)
            if position not in moved and fold(name) not in taken
        ]
        return sorted(renamed + kept, key=lambda pair: pair[1])

    def _check_column_keys(self) -> None:
        in_file = {fold(name) for name in self.source.columns.values()}
        options = format_options(self.source)
        for setting in "dates", "recode", "time_unit":
            entries = getattr(options, setting)
            for name in entries if isinstance(entries, dict) else ():
                if not self.has(name) and fold(name) not in in_file:
                    mend = "Correct the name"
                    raise self._no_column(self.name, [name], self.columns, mend, setting)

    def _no_column(
        self, file: str, lacking: list[str], header: Sequence[str], mend: str, setting: str | None
    ) -> InputError:
        problem = f"There is no column {quoted_list(lacking)}"
        if any(re.fullmatch(r"[-\d.,/: ]+", name) for name in header):
            # What was read as the header may be a person's row, which no message may quote.
            problem += ", and the first row holds numbers rather than names"
            mend = f"Put a header above the rows, or point to it with `header_row`. Else: {mend}"
        else:
            problem += (
                f"; the columns are {quoted_list([mask_digits(name) for name in header], 30)}"
            )
            folded = {fold(name): name for name in header}
            for near in get_close_matches(fold(lacking[0]), folded, n=1):
                mend += f". Did you mean {folded[near]!r}?"
        key = dotted(self.key, setting) or None
        return InputError(problem, mend=mend, file=file, key=key)
