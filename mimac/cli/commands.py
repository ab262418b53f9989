"""What each command does. Each imports only what it needs."""

import shlex
import sys
from argparse import Namespace
from contextlib import closing


def run(options: Namespace) -> None:
    """Run a study, and print its main figures."""
    from mimac.orchestration.launch import launch
    from mimac.orchestration.terminal import closing_summary

    results = launch(
        options.study,
        options.out,
        workers=options.workers,
        cluster=options.cluster,
        prefect=not options.no_prefect,
        progress=True,
    )
    print(closing_summary(results))


def check(options: Namespace) -> None:
    """Check a study, and print what running it would take."""
    from mimac.cli.check_report import describe
    from mimac.cluster.dask_runner import worker_count
    from mimac.orchestration.terminal import TerminalProgress, printable
    from mimac.pipeline.check import check_study
    from mimac.study.load import load_study

    study = load_study(options.study)
    with closing(TerminalProgress()) as listener:
        checked = check_study(study, listener)
    workers = options.workers or worker_count(study.cluster)
    local = study.cluster is None or study.cluster.kind == "local"
    print(printable(describe(study.title, checked, workers, local=local)))


def init(options: Namespace) -> None:
    """Draft a study for a table, and print the guesses that need checking."""
    from mimac.cli.init.first_study import write_study
    from mimac.orchestration.terminal import printable

    study, guesses = write_study(
        options.file,
        options.study,
        time_unit=options.time_unit,
        censored=options.censored,
        sheet=options.sheet,
        encoding=options.encoding,
    )
    lines = [f"Wrote {study}", *(f"  Check {guess}" for guess in guesses)]
    print(printable("\n".join([*lines, f"Next: mimac run {shlex.quote(study)} --out results"])))


def demo(options: Namespace) -> None:
    """Write a synthetic register, and run its study."""
    from mimac.cli.demo_inputs import write_demo_inputs
    from mimac.core.files import locate

    print(f"Writing a synthetic register of {options.persons:,} persons", file=sys.stderr)
    options.study = write_demo_inputs(locate(options.out), options.persons)
    run(options)
    print(f"Study:  {options.study}")


def export(options: Namespace) -> None:
    """Write a run's workbook, or a study's histories in one of R's layouts."""
    from mimac.core import files
    from mimac.core.errors import InputError
    from mimac.core.failure import redact_text

    url, shown = files.locate(options.out), redact_text(options.out)
    if files.exists(url) and not options.force:
        raise InputError("It exists already", mend="Add --force to replace it", file=shown)
    if options.to != "excel":
        if options.tables is not None:
            raise InputError("Only a workbook has a choice of tables", mend="Leave out --tables")
        from mimac.pipeline.export_histories import export_study
        from mimac.study.load import load_study

        rows = export_study(load_study(options.source), options.to, url, variable=options.variable)
        print(f"Wrote {rows:,} rows to {shown}")
        return
    if options.variable is not None:
        raise InputError("A workbook holds tables, not histories", mend="Leave out --variable")
    from mimac.report.workbook import write_workbook
    from mimac.store.results import open_results

    write_workbook(open_results(options.source), url, tables=options.tables)
    print(f"Wrote {shown}")
