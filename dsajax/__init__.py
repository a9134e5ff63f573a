"""Dynamic Survival Analysis of non-Markovian epidemics, in JAX.

The public names are listed in `__init__.pyi`, where editors and type checkers see them. Each loads on first
use, so reading a file or asking for help does not wait for JAX.
"""

import sys
from types import ModuleType

import lazy_loader

from dsajax._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Package(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackage `bootstrap` would otherwise put it in the place of the function.
        if not (name == "bootstrap" and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
