"""What each command does. Each imports only what it needs."""

from __future__ import annotations

from argparse import Namespace


def run(options: Namespace) -> None:
    """Run a study, and print its main figures."""
    from mimac.orchestration import launch
    from mimac.orchestration.terminal import closing_summary

    results = launch.run(
        options.study,
        options.out,
        workers=options.workers,
        cluster=options.cluster,
        prefect=not options.no_prefect,
    )
    print(closing_summary(results))
