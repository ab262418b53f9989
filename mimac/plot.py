"""The figures of the report, as functions that return matplotlib figures."""

from mimac.api.plot import *  # noqa: F403
from mimac.api.plot import __all__ as __all__
