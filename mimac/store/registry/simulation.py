"""Tables of simulation."""

from mimac.store.registry.spec import Table

TABLES: tuple[Table, ...] = ()
