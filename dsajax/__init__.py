"""Dynamic Survival Analysis of non-Markovian epidemics, in JAX.

The public names are listed in `__init__.pyi`, where editors and type checkers see them. Each loads on first
use, so reading a file or asking for help does not wait for JAX.
"""

import lazy_loader

from dsajax._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
