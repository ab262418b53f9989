"""How a runner reports on its cluster and on long steps."""


class ClusterListener:
    """Receives a runner's progress. This base class ignores it."""

    shows_links = False
    """Whether the link to Dask's dashboard is shown. The dashboard takes a second to start."""

    def note(self, message: str) -> None:
        """Report something that belongs to no stage, such as a wait for workers."""

    def cluster_started(self, workers: int, dashboard: str | None) -> None:
        """Report that work now runs on a cluster."""

    def progress(self, label: str, done: int, total: int) -> None:
        """Report how much of a long step is done."""
