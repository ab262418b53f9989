"""Tables of regression."""

from mimac.store.registry.spec import Table

TABLES: tuple[Table, ...] = ()
