"""The two ways in which the detector's kernels are compiled."""

from typing import Any

from numba import njit

_SHARED: Any = {"cache": True, "error_model": "numpy", "no_cfunc_wrapper": True}

kernel: Any = njit(**_SHARED | {"no_cpython_wrapper": True, "_nrt": False})
"""For inner kernels. They cannot allocate, so Numba counts no references, which would cost more than their
arithmetic. Only other kernels may call them: they have no entry from Python."""

allocating_kernel: Any = njit(**_SHARED | {"_nrt": True})
"""For kernels that make arrays, or that Python calls."""
