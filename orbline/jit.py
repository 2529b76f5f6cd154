"""How the locator's and the associator's innermost kernels are compiled."""

from typing import Any

from numba import njit

_OPTIONS: Any = {"cache": True, "_nrt": False}

uncounted: Any = njit(**_OPTIONS)
"""For kernels that make no array. Numba then counts no references, which in a loop costs as much as the arithmetic."""
