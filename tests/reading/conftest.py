import pytest

from mimac.reading import slices
from mimac.reading.table import open_table
from mimac.study.source import TimedSource


@pytest.fixture
def table(tmp_path):
    """Opens text or bytes as a file with these keys."""

    def opened(content, name="table.csv", **keys):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(TimedSource(file=path, **keys), key="data")

    return opened


@pytest.fixture
def column(table):
    """Reads cells as the column `x` of a file with semicolons."""

    def read(*cells, **keys):
        lines = "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))
        return table("n;x\n" + lines, **keys).read()

    return read


@pytest.fixture
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(slices, "PIECE_BYTES", 32)
    monkeypatch.setattr(slices, "PIECE_ROWS", 2)
    monkeypatch.setattr(slices, "HELD_BYTES", 40)
