"""Stage keys, and the finished stages that are stored under them."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import fsspec

from mimac.core import files
from mimac.pipeline.input_hashes import InputHashes, digest, settings, written_keys
from mimac.pipeline.plan import Stage
from mimac.stages.protocol import StageResult
from mimac.store.manifest import WORK_FOLDER, versions
from mimac.study.schema import Study


def stage_keys(study: Study, stages: Sequence[Stage], inputs: InputHashes) -> dict[str, str]:
    """A hash for each stage of its settings, its inputs, the code and the stages that it needs."""
    keys: dict[str, str] = {}
    code = versions()
    for stage in stages:
        read = [getattr(study, name) for name in (stage.section, *stage.reads)]
        read += [getattr(study, name) is None for name in stage.reads_presence]
        needed = [keys.get(name) for name in stage.needs]
        values = settings(read, inputs.digest)
        keys[stage.name] = digest(stage.name, code, values, written_keys(read), needed)
    return keys


@dataclass
class FinishedStage:
    """A stage that has run."""

    result: StageResult[object]
    warnings: list[str]
    seconds: float
    reused: bool = False


class StageCache:
    """Each stage's own folder and result, under its key in the run's working folder."""

    def __init__(self, out: str, keys: Mapping[str, str]) -> None:
        self._root = f"{out}/{WORK_FOLDER}/stages"
        self._names = {name: f"{name}-{key}" for name, key in keys.items()}

    def folder(self, stage: str) -> str:
        """Where a stage keeps partitions and checkpoints. Only the same key ever finds them."""
        return f"{self._root}/{self._names[stage]}"

    def load(self, stage: str) -> FinishedStage | None:
        """The stage as an earlier run finished it, unless any of its files is lost or has moved."""
        if not files.exists(self._record(stage)):
            return None
        try:
            folder, sizes, finished = files.load(self._record(stage))
        except (pickle.UnpicklingError, EOFError, ValueError):
            folder = None
        if folder != self.folder(stage) or sizes.items() - files.sizes(folder).items():
            self.discard(stage)
            return None
        return FinishedStage(finished.result, finished.warnings, finished.seconds, reused=True)

    def save(self, stage: str, finished: FinishedStage) -> None:
        """Store a finished stage."""
        folder = self.folder(stage)
        files.save(self._record(stage), (folder, files.sizes(folder), finished))

    def discard(self, stage: str) -> None:
        """Delete a stage and its checkpoints."""
        files.remove(self._record(stage))
        files.remove(self.folder(stage))

    def prune(self) -> None:
        """Delete what was kept under other keys."""
        system, root = fsspec.core.url_to_fs(self._root)
        system.invalidate_cache()
        for path in system.ls(root, detail=False) if system.exists(root) else []:
            name = path.rpartition("/")[2]
            if name.removesuffix(".pickle") not in self._names.values():
                files.remove(f"{self._root}/{name}")

    def _record(self, stage: str) -> str:
        return f"{self.folder(stage)}.pickle"
