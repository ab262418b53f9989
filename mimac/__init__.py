"""Life histories to rates, life tables and aligned population projections.

The names here keep working from release to release. Everything else is internal.
Each is imported on first use, so `import mimac` and the command start fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mimac.api import PUBLIC
from mimac.core.version import __version__ as __version__

if TYPE_CHECKING:
    from mimac import plot as plot
    from mimac.api.histories import export_histories as export_histories
    from mimac.api.life_paths import occupancy as occupancy
    from mimac.api.life_paths import sequences as sequences
    from mimac.api.life_tables import actuarial_table as actuarial_table
    from mimac.api.life_tables import life_table as life_table
    from mimac.api.models import fit_counts as fit_counts
    from mimac.api.models import fit_model as fit_model
    from mimac.api.projection import project as project
    from mimac.api.rates import estimate_rates as estimate_rates
    from mimac.api.rates import lexis as lexis
    from mimac.api.studies import load_study as load_study
    from mimac.api.studies import open as open
    from mimac.api.studies import run as run
    from mimac.api.studies import write_workbook as write_workbook
    from mimac.api.survival import kaplan_meier as kaplan_meier
    from mimac.api.survival import nelson_aalen as nelson_aalen
    from mimac.api.survival import turnbull as turnbull
    from mimac.api.transitions import aalen_johansen as aalen_johansen
    from mimac.api.transitions import long_period_table as long_period_table
    from mimac.api.transitions import panel_rates as panel_rates
    from mimac.core.errors import InputError as InputError
    from mimac.core.errors import MimacWarning as MimacWarning
    from mimac.core.failure import RunError as RunError
    from mimac.regression.fitted import FittedModel as FittedModel
    from mimac.store.results import Results as Results
    from mimac.study.schema import Study as Study
else:
    # A type checker that saw `__getattr__` would accept any name.
    __all__ = list(PUBLIC)

    def __getattr__(name: str) -> object:
        if name not in PUBLIC:
            raise AttributeError(f"module 'mimac' has no attribute {name!r}")
        module = import_module(PUBLIC[name])
        return module if name == "plot" else getattr(module, name)

    def __dir__() -> list[str]:
        return [*PUBLIC, "__version__"]
