"""Run a changed study in the folder of a finished run, and compare it with a fresh run."""

import hashlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import mimac
from mimac.pipeline.run import run_study
from tests.pipeline.tiny_inputs import write_inputs

_PROJECTION = {"assumptions", "macro", "micro", "alignment", "indicators", "uncertainty"}
_ON_RATES = {"life_table", "actuarial", "replay"} | _PROJECTION
_ESTIMATORS = {"lexis", "kaplan_meier", "nelson_aalen", "aalen_johansen", "turnbull"}
_ESTIMATORS |= {"long_period", "sequences"}
_ON_HISTORIES = {"rates", "panel", "models"} | _ESTIMATORS | _ON_RATES

MAY_RUN_AGAIN = {
    **dict.fromkeys(["title", "publication"], frozenset()),
    **dict.fromkeys(["histories", "variables"], {"histories"} | _ON_HISTORIES),
    **dict.fromkeys(["seed", "estimate"], _ON_HISTORIES),
    **{name: {name} for name in (*_ESTIMATORS, "life_table", "actuarial", "replay", "uncertainty")},
    **{name: {name} | _ON_RATES for name in ("panel", "models")},
    **dict.fromkeys(["impossible", "events", "scenarios", "projection"], _PROJECTION),
    **dict.fromkeys(["population", "immigration", "net_migration"], _PROJECTION),
    "simulation": {"micro", "alignment", "indicators", "uncertainty"},
    "alignment": {"alignment", "indicators"},
    "indicators": {"indicators", "uncertainty"},
}
"""The stages that a change within each section may run again. All others must be reused."""
ALSO_WHEN_ADDED_OR_REMOVED = {"simulation": _PROJECTION, "alignment": {"micro"}}


@dataclass(frozen=True)
class Outcome:
    """What a run published, or why it was refused."""

    refusal: str | None = None
    files: dict | None = None
    """The SHA-256 of each table, of the cubes and of every other published file."""
    messages: dict | None = None
    """Each stage's summary, warnings and facts."""
    manifest: dict | None = None


def write_cubes_as_text(url, cubes):
    """Every value, label and attribute. Writing them as zarr would take half of each run."""
    text = json.dumps({name: cube.to_dict() for name, cube in cubes.items()}, default=repr)
    Path(url).mkdir(parents=True)
    Path(url, "cubes.json").write_text(text)


class Workspace:
    """The inputs, a run's folder, and a copy of that folder for each study that was run first."""

    def __init__(self, root):
        self.root, self.out = root, root / "out"
        write_inputs(root / "original", seed=0)
        write_inputs(root / "rewritten", seed=1)
        self.inputs = shutil.copytree(root / "original", root / "inputs")
        self.snapshots = {}

    def run(self, keys):
        """Run in the folder as it is. A study that does not even load is an error of the test."""
        study = mimac.load_study(keys, folder=self.inputs)
        try:
            with patch("mimac.pipeline.publish.write_cubes", write_cubes_as_text):
                manifest = run_study(study, self.out).manifest
        except mimac.InputError as error:
            return Outcome(refusal=str(error))
        paths = [path.relative_to(self.out) for path in self.out.rglob("*") if path.is_file()]
        files = {
            str(path): hashlib.sha256((self.out / path).read_bytes()).hexdigest()
            for path in paths
            if path.parts[0] not in (".mimac", "manifest.json")
        }
        messages = {
            name: [stage["summary"], stage["warnings"], stage["facts"]]
            for name, stage in manifest["stages"].items()
        }
        return Outcome(None, files, messages, manifest)

    def run_fresh(self, keys):
        shutil.rmtree(self.out, ignore_errors=True)
        return self.run(keys)

    def restore(self, keys):
        """Leave the folder as a fresh run of this study does. A moved folder reuses nothing."""
        name = json.dumps(keys)
        if name not in self.snapshots:
            outcome = self.run_fresh(keys)
            assert outcome.refusal is None, outcome.refusal
            copy = shutil.copytree(self.out, self.root / f"snapshot-{len(self.snapshots)}")
            self.snapshots[name] = copy, outcome
            return outcome
        copy, outcome = self.snapshots[name]
        shutil.rmtree(self.out, ignore_errors=True)
        shutil.copytree(copy, self.out)
        return outcome

    def check(self, change):
        """A rerun after the change gives what a fresh run does, and reuses what it can."""
        first, file = self.restore(change.before), change.rewritten_file
        try:
            if file:
                shutil.copy(self.root / "rewritten" / file, self.inputs)
            rerun, fresh = self.run(change.after), self.run_fresh(change.after)
        finally:
            if file:
                shutil.copy(self.root / "original" / file, self.inputs)

        assert (fresh.refusal is not None) == (change.outcome == "refused"), fresh.refusal
        assert (rerun.refusal is None) == (fresh.refusal is None), rerun.refusal or fresh.refusal
        if fresh.refusal:
            return
        assert rerun.files == fresh.files, "the rerun published other files"
        assert rerun.messages == fresh.messages, "the rerun has other messages or facts"

        if change.outcome == "same tables":
            assert fresh.files == first.files
        else:
            assert (fresh.files, fresh.messages) != (first.files, first.messages), "nothing changed"
            # A scheduled run is skipped altogether when this key is that of the published run.
            assert rerun.manifest["key"] != first.manifest["key"]

        ran = {name for name, stage in rerun.manifest["stages"].items() if not stage["reused"]}
        allowed = MAY_RUN_AGAIN[change.key.partition(".")[0]]
        assert not ran - allowed - ALSO_WHEN_ADDED_OR_REMOVED.get(change.key, set())
