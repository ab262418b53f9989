"""Tables of estimators."""

from mimac.store.registry.spec import Table

TABLES: tuple[Table, ...] = ()
