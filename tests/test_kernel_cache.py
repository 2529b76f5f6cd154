import json
import os
import subprocess
import sys

import numba
import pytest

from orbline import kernel_cache

PROGRAM = """
import json, sys
import numba, numpy as np
from orbline.kernel_cache import load_kernels_lightly

@numba.njit(cache=True)
def squares(count):
    made = np.empty(count)
    for i in range(count):
        made[i] = i * i
    return made

load_kernels_lightly()
print(json.dumps([squares(3).tolist(), len(squares.stats.cache_hits), "scipy.linalg" in sys.modules]))
"""


@pytest.mark.skipif(not numba.__version__.startswith(kernel_cache._TESTED_WITH), reason="this Numba is left alone")
def test_a_kernel_is_compiled_when_it_must_be_and_then_loads_without_the_compiler(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command, environment = [sys.executable, tmp_path / "program.py"], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (json.loads(subprocess.check_output(command, env=environment)) for _ in range(2))
    assert first == [[0, 1, 4], 0, True]
    assert second == [[0, 1, 4], 1, False]
