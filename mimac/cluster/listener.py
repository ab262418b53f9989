"""How a runner reports on its cluster and on long steps."""


class ClusterListener:
    """Receives a runner's progress. This base class ignores it."""

    shows_links = False
    """Whether the link to Dask's dashboard is shown. The dashboard takes a second to start."""

    def note(self, sentence: str) -> None:
        """Something has happened outside any stage, such as a wait for workers."""

    def cluster_started(self, workers: int, dashboard: str | None) -> None:
        """Work now goes to a cluster."""

    def progress(self, label: str, done: int, total: int) -> None:
        """A long step has come this far."""
