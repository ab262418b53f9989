"""Put the demo's inputs in a run's folder, without overwriting any file of the user's."""

import hashlib
import json
import tempfile
from pathlib import Path

from mimac.core import files
from mimac.core.errors import InputError
from mimac.store.manifest import WORK_FOLDER
from mimac.synthetic.demo import write_demo

INPUTS = "synthetic"


def write_demo_inputs(out: str, persons: int) -> str:
    """Write the synthetic register and its study under `out`, and give the study's path."""
    record = f"{out}/{WORK_FOLDER}/demo.json"
    written_before = json.loads(files.read_bytes(record)) if files.exists(record) else []
    with tempfile.TemporaryDirectory() as scratch:
        study = write_demo(scratch, persons=persons)
        contents = {f"{out}/{INPUTS}/{f.name}": f.read_bytes() for f in Path(scratch).iterdir()}
    on_disk = {url: _digest(files.read_bytes(url)) for url in contents if files.exists(url)}
    stale = [url for url, content in contents.items() if on_disk.get(url) != _digest(content)]
    for url in stale:
        if url in on_disk and on_disk[url] not in written_before:
            raise InputError(
                "The demo did not write this, or it was edited since",
                mend="Run the edited study with `mimac run`, or give the demo another folder",
                file=url,
            )
    files.write_bytes(
        record, json.dumps(sorted({*written_before, *map(_digest, contents.values())})).encode()
    )
    for url in stale:
        files.write_bytes(url, contents[url])
    return f"{out}/{INPUTS}/{study.name}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
