"""Loads compiled kernels without setting up the compiler.

Before it looks in its cache, Numba imports all that it could compile, and SciPy's linear algebra with it.
That is half of a service's start. Machine code needs only Numba's runtime, and the compiler sets itself up
when a kernel is not in the cache.
"""

from typing import Any

import numba
from numba.core.caching import Cache
from numba.core.runtime import rtsys

_TESTED_WITH = ("0.68.",)
"""This relies on Numba's internals, so any other release keeps its own way."""


def load_kernels_lightly() -> None:
    """For the rest of this process."""
    if numba.__version__.startswith(_TESTED_WITH):
        Cache.load_overload = _load_overload  # type: ignore[method-assign]


def _load_overload(cache: Any, signature: Any, context: Any) -> Any:
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)
