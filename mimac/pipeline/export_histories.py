"""Write a study's histories in one of R's layouts, a partition at a time."""

import tempfile

from mimac.cluster.runner import Runner
from mimac.core import files
from mimac.core.errors import InputError
from mimac.histories.export import moves_in, require_layout, to_layout
from mimac.stages.protocol import Context, required
from mimac.stages.read import histories
from mimac.study.schema import Study


def export_study(study: Study, layout: str, url: str, *, variable: str | None = None) -> int:
    """Write one CSV file, and return its number of rows."""
    if study.histories is None:
        raise InputError("The study has no histories", mend="Add [histories]", key="histories")
    with tempfile.TemporaryDirectory() as folder:
        partitions = required(histories.run(Context(study, Runner(), folder, {})).product)
        metadata = partitions.metadata
        require_layout(layout, metadata.states(variable), panel=metadata.panel)
        parts, options = partitions.parts, metadata.all_columns(variable)
        moves = sorted(set().union(*(moves_in(part.load(variable=variable)) for part in parts)))
        taken, rows = (0, 0), 0
        with files.write_atomically(url) as file:
            for number, part in enumerate(parts):
                episodes = part.load(**options)
                frame = to_layout(episodes, layout, moves, taken=taken, panel=metadata.panel)
                text = frame.to_csv(index=False, header=not number, lineterminator="\n")
                file.write(text.encode())
                if len(frame):
                    taken, rows = (frame["id"].max(), frame["person"].max()), rows + len(frame)
    return rows
