"""How the locator's and the associator's innermost kernels are compiled."""

from typing import Any

from numba import njit

uncounted: Any = njit(cache=True, **{"_nrt": False})
"""For kernels that make no array. Numba then counts no references, which in a loop costs as much as the arithmetic."""
