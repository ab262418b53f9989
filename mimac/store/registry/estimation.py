"""Tables of estimation."""

from mimac.store.registry.spec import Table

TABLES: tuple[Table, ...] = ()
