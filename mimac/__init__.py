"""Life histories to rates, life tables and aligned population projections.

`mimac.api` lists the public names. Each is imported on first use, so the command starts fast.
"""

from importlib import import_module
from typing import Any

from mimac.api import PUBLIC
from mimac.core.version import __version__ as __version__

__all__ = list(PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in PUBLIC:
        raise AttributeError(f"module 'mimac' has no attribute {name!r}")
    module, _, attribute = PUBLIC[name].partition(":")
    return getattr(import_module(module), attribute) if attribute else import_module(module)


def __dir__() -> list[str]:
    return [*PUBLIC, "__version__"]
