"""Run a study's stages in order, reusing what is done, and publish the results."""

from __future__ import annotations

import contextlib
import os
import time
import traceback
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mimac.cluster.dask_runner import DaskRunner
from mimac.core import files
from mimac.core.errors import MimacWarning
from mimac.core.failure import FAILURE_FILE, RunError, is_expected, redact_text
from mimac.core.sentences import Sentence
from mimac.pipeline.input_hashes import InputHashes, digest, settings
from mimac.pipeline.plan import RunPlan, Stage, plan_run
from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.publish import stage_facts, stage_report, write_results
from mimac.pipeline.reuse import FinishedStage, StageCache, stage_keys
from mimac.stages.protocol import Context
from mimac.store.lock import DiskLock, Lease, lock_folder
from mimac.store.manifest import FORMAT, Manifest, to_json_types, versions
from mimac.store.results import Results, find_results, open_results
from mimac.store.run_folder import RunFolder
from mimac.study.cluster import choose_cluster
from mimac.study.load import StudyLike


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect mimac's own warnings, each once, and let all others through."""
    collected: list[str] = []
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not isinstance(message, MimacWarning):
            show(message, category, *place)
            return
        # A `Sentence` must keep its parts. It quotes figures, and no URL.
        text = message.args[0]
        text = text if isinstance(text, Sentence) else redact_text(str(message))
        if text not in collected:
            collected.append(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", MimacWarning)
        warnings.showwarning = collect  # type: ignore[assignment]
        yield collected


class Run:
    """One run, step by step: `prepare`, `execute` each stage, `publish`, and always `close`.

    Each step may be tried again after a temporary failure.
    """

    def __init__(
        self,
        plan: RunPlan,
        out: str | os.PathLike[str],
        *,
        workers: int | None = None,
        cluster: str | None = None,
        listener: ProgressListener | None = None,
    ) -> None:
        self.study, self.stages = plan.study, plan.stages
        self.folder = RunFolder(files.locate(out))
        self.listener = listener or ProgressListener()
        self.finished: dict[str, FinishedStage] = {}
        chosen = choose_cluster(self.study.cluster, cluster, workers)
        self.runner = DaskRunner(chosen, self.listener, self.folder.url)
        self._started = _now()
        self._lock: DiskLock | Lease | None = None

    def __enter__(self) -> Run:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the workers that the run started, and then free its folder."""
        try:
            self.runner.close()
        finally:
            if self._lock is not None:
                self._lock.release()
                self._lock = None

    def prepare(self) -> None:
        """Lock the folder, find the stages to reuse, and check the others before any work."""
        self._lock = self._lock or lock_folder(self.folder.url)
        with self._recording_failure():
            find_results(self.folder.url)  # Refuses a folder in a newer format.
            self.folder.recover()
            self.folder.refuse_to_overwrite()
            files.remove(f"{self.folder.url}/{FAILURE_FILE}")
            self._inputs = InputHashes(self.study)
            self._keys = stage_keys(self.study, self.stages, self._inputs)
            self._cache = StageCache(self.folder.url, self._keys)
            self._reusable = {stage.name: self._cache.load(stage.name) for stage in self.stages}
            built: list[object] = []
            for stage in self.stages:
                if self._reusable[stage.name] is None:
                    with collected_warnings():  # The stage itself warns again.
                        stage.check(replace(self._context(stage, {}), checked=built))

    def current(self) -> Results | None:
        """The published results, if this run would only repeat them."""
        results = find_results(self.folder.url)
        if results is None or results.manifest["key"] != self._key():
            return None
        listed = results.manifest["files"]
        return results if files.existing(results.folder, listed) == listed else None

    def execute(self, stage: Stage) -> FinishedStage:
        """Run a stage, unless an earlier run did so with the same inputs."""
        self.listener.stage_started(stage)
        with self._recording_failure():
            finished = self._reusable[stage.name] or self._compute(stage)
        self.finished[stage.name] = finished
        self.listener.stage_finished(stage, stage_report(finished, self.study))
        return finished

    def publish(self, *, keep_earlier: bool = False, report: bool = True) -> Results:
        """Replace the folder's results with this run's. `report=False` leaves out the report."""
        self.runner.close()
        with self._recording_failure():
            self._confirm_lock()
            self.folder.recover()
            manifest = write_results(
                self.folder, self.study, self.finished, self._provenance(), report=report
            )
            self._confirm_lock()
            if keep_earlier:
                self.folder.keep_earlier()
            self.folder.publish(manifest)
            self._cache.prune()
        return open_results(self.folder.url)

    def _confirm_lock(self) -> None:
        assert self._lock is not None, "`prepare` comes first"
        self._lock.confirm()

    def _compute(self, stage: Stage) -> FinishedStage:
        self._confirm_lock()
        context = self._context(stage, self.finished)
        if not files.is_remote(context.folder):
            Path(context.folder).mkdir(parents=True, exist_ok=True)
        module, started = stage.module, time.perf_counter()
        try:
            # Workers have one BLAS thread, and a sum's last digit can depend on the number.
            with threadpool_limits(1), collected_warnings() as warned, self.runner.recovering():
                result = module.run(context)
        finally:
            self._discard_if_inputs_changed(stage)
        finished = FinishedStage(result, warned, time.perf_counter() - started)
        self._cache.save(stage.name, finished)
        return finished

    def _discard_if_inputs_changed(self, stage: Stage) -> None:
        try:
            self._inputs.confirm_unchanged()
        except RunError:
            self._cache.discard(stage.name)
            raise

    def _context(self, stage: Stage, finished: Mapping[str, FinishedStage]) -> Context:
        upstream = {name: finished[name].result for name in stage.needs if name in finished}
        return Context(self.study, self.runner, self._cache.folder(stage.name), upstream)

    @contextlib.contextmanager
    def _recording_failure(self) -> Iterator[None]:
        """Keep a bug's traceback with the working data, since it may quote that data."""
        try:
            yield
        except Exception as error:
            if not is_expected(error):
                with contextlib.suppress(OSError):
                    text = redact_text(traceback.format_exc())
                    files.write_bytes(f"{self.folder.url}/{FAILURE_FILE}", text.encode())
            raise

    def _key(self) -> str:
        return digest(self._keys, settings([self.study.title, self.study.publication]))

    def _provenance(self) -> Manifest:
        stages = {}
        for stage in self.stages:
            finished = self.finished[stage.name]
            report = stage_report(finished, self.study)
            stages[stage.name] = {
                "title": stage.title,
                "key": self._keys[stage.name],
                "reused": finished.reused,
                "seconds": round(finished.seconds, 3),
                "summary": report.summary,
                "warnings": report.warnings,
                "facts": stage_facts(stage.name, finished, self.study),
            }
        study = settings(self.study)
        study.pop("cluster", None)  # It changes no result, and may hold secrets.
        provenance = {
            "program": "mimac",
            "format": FORMAT,
            "title": self.study.title,
            "seed": self.study.seed,
            "key": self._key(),
            "started": self._started,
            "finished": _now(),
            "cluster": self.runner.used,
            "versions": versions(),
            "study": study,
            "inputs": self._inputs.hashes,
            "stages": stages,
        }
        return dict(to_json_types(provenance))


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def run_study(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    only: Collection[str] | None = None,
    listener: ProgressListener | None = None,
    report: bool = True,
) -> Results:
    """Run a study without Prefect. `only` names stages to run, with those that they need."""
    plan = plan_run(study, only)
    with Run(plan, out, workers=workers, cluster=cluster, listener=listener) as run:
        run.prepare()
        for stage in run.stages:
            run.execute(stage)
        return run.publish(report=report)
