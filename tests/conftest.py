import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    folder = Path(os.environ.get("ORBLINE_SHARED", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "data").is_dir():
        pytest.skip(f"needs the real data: set ORBLINE_SHARED (nothing at {folder})")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Runs the orbline command. It must succeed unless ok=False, and never shows a traceback."""

    def run(*args, ok=True, **options):
        command = [sys.executable, "-m", "orbline", *map(str, args)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert (done.returncode == 0) == ok, done.stderr
        return done

    return run
