"""Tables of projection."""

from mimac.store.registry.spec import Table

TABLES: tuple[Table, ...] = ()
