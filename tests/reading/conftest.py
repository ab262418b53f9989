import functools
import http.server
import threading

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
def web_folder(tmp_path):
    """The URL of `tmp_path` on a web server that cannot seek."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(slices, "PIECE_BYTES", 32)
    monkeypatch.setattr(slices, "PIECE_ROWS", 2)
    monkeypatch.setattr(slices, "MAX_BYTES_IN_MEMORY", 40)
