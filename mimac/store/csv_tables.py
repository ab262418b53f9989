"""Tidy tables as CSV: the same bytes for the same values, and labels that stay text."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mimac.store.registry import TABLES

_ROWS_PER_CHUNK = 500_000
_ARROW_TYPES = {
    "text": pa.string(),
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
}
# A spreadsheet would run these as formulas. A bare sign or a signed number is harmless.
_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?![\d.]*\Z))")


def join_tables(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate stages' tables of one name. A column that a part lacks is missing in its rows."""
    columns: list[str] = []
    for part in parts:
        position = 0
        for column in part.columns:
            if column not in columns:
                columns.insert(position, column)
            position = columns.index(column) + 1
    filled = [part for part in parts if len(part)] or parts[:1]
    joined = pd.concat(filled, ignore_index=True).reindex(columns=columns)
    if len(filled) > 1 and columns[0] == "scenario":
        order = np.argsort(pd.factorize(joined["scenario"])[0], kind="stable")
        joined = joined.take(order).reset_index(drop=True)
    return joined


def column_kinds(name: str, frame: pd.DataFrame) -> dict[str, str]:
    """Whether each column holds text, integers, numbers or booleans."""
    registered = {c.name: c.kind for c in TABLES[name].columns} if name in TABLES else {}
    return {column: _kind(frame[column], registered.get(column)) for column in frame.columns}


def _kind(values: pd.Series, registered: str | None) -> str:
    if values.isna().all():
        return registered or "text"
    if pd.api.types.is_bool_dtype(values):
        return "boolean"
    if registered == "text" or not pd.api.types.is_numeric_dtype(values.infer_objects()):
        return "text"
    if registered == "integer":
        return "integer" if (values.dropna() % 1 == 0).all() else "number"
    return registered or ("integer" if pd.api.types.is_integer_dtype(values) else "number")


def encode_table(frame: pd.DataFrame, kinds: Mapping[str, str]) -> Iterator[bytes]:
    """UTF-8 CSV, piece by piece. Numbers keep every digit, and a missing value is empty."""
    yield (",".join(_cell(column) for column in kinds) + "\n").encode()
    for start in range(0, len(frame), _ROWS_PER_CHUNK):
        rows = frame.iloc[start : start + _ROWS_PER_CHUNK]
        cells = [_cells(rows[column], kind) for column, kind in kinds.items()]
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        yield ("\n".join(lines.to_pylist()) + "\n").encode()


def _cells(values: pd.Series, kind: str) -> pa.Array:
    if kind == "text":
        codes, labels = pd.factorize(values)
        cells = pa.array([_cell(str(label)) for label in labels], pa.string())
        return cells.take(pa.array(codes, mask=codes < 0))
    if kind == "number":
        # Adding zero turns -0.0 into 0.0.
        numbers = values.to_numpy(np.float64, na_value=np.nan) + 0.0
        return pa.array(numbers, from_pandas=True).cast(pa.string())
    return pa.array(values, from_pandas=True).cast(_ARROW_TYPES[kind]).cast(pa.string())


def _cell(label: str) -> str:
    text = f"'{label}" if _FORMULA.match(label) else label
    plain = text and text == text.strip() and not re.search(r'[",;\t\r\n]', text)
    return text if plain else '"' + text.replace('"', '""') + '"'


def decode_table(content: bytes, kinds: Mapping[str, str]) -> pd.DataFrame:
    """The inverse of `encode_table`. A label such as `NA` or `01` stays as it was."""
    table = pyarrow.csv.read_csv(
        io.BytesIO(content),
        pyarrow.csv.ReadOptions(column_names=list(kinds), skip_rows_after_names=1),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types={column: _ARROW_TYPES[kind] for column, kind in kinds.items()},
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    frame = table.to_pandas()
    for column, kind in kinds.items():
        if kind == "text":
            labels = frame[column].dropna().unique()
            escaped = {x: x[1:] for x in labels if x.startswith("'") and _FORMULA.match(x)}
            frame[column] = frame[column].replace(escaped) if escaped else frame[column]
        elif kind == "integer" and table[column].null_count:
            frame[column] = table[column].to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return frame
