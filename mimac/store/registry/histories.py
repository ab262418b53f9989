"""Tables of histories."""

from mimac.store.registry.spec import Table

TABLES: tuple[Table, ...] = ()
