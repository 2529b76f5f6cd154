"""Installs the last commit as users would, each way in a clean environment outside the checkout, and runs the demo.

The wheel is built from the sdist, and runs with neither its environment nor a home folder to write to.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
import zipfile
from collections.abc import Iterator
from pathlib import Path

from commands import Failure, cpu_seconds, in_scratch_folder, run

PROJECT = Path(__file__).resolve().parents[1]
FOLDERS = {
    "orbline": "orbline",
    "services": "orbline/services",
    "supervisor": "orbline/supervisor",
    "pf": "orbline/defaults",
}
PATIENCE_S = 900
HELP_LIMIT_S = 0.5
# Root may write to anything, unless it gives that right up.
AS_A_USER = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override") if os.geteuid() == 0 else ()
IMPORT_ALL = """
import importlib, pkgutil, orbline
for module in pkgutil.walk_packages(orbline.__path__, "orbline."):
    if not module.name.endswith(("__main__", ".dask", ".postgresql")):  # The last two need extras.
        importlib.import_module(module.name)
"""


def installed(folder: Path, source: object) -> Path:
    """The programs of a new environment."""
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/pip", "install", "--quiet", source)
    return folder / "bin"


def build_wheel(work: Path) -> Path:
    run("git", "clone", "--quiet", PROJECT, clone := work / "clone")
    run(installed(work / "builder", "build") / "python", "-m", "build", "--outdir", work / "dist", clone)
    (wheel,) = (work / "dist").glob("*.whl")
    tracked = (path.partition("/") for path in run("git", "-C", clone, "ls-files", *FOLDERS).splitlines())
    wanted = {f"{FOLDERS[folder]}/{rest}" for folder, _, rest in tracked}
    with zipfile.ZipFile(wheel) as archive:
        if missing := wanted - set(archive.namelist()):
            raise Failure(f"the wheel lacks {', '.join(sorted(missing))}")
    print(f"{wheel.name}, built from the sdist: {wheel.stat().st_size / 1e6:.1f} MB, with all {len(wanted)} files")
    return wheel


@contextlib.contextmanager
def read_only(*folders: Path) -> Iterator[None]:
    run("chmod", "-R", "a-w", *folders)
    try:
        if subprocess.run([*AS_A_USER, "touch", folders[0] / "probe"], stderr=subprocess.DEVNULL).returncode == 0:
            raise Failure(f"{folders[0]} could not be made read-only")
        yield
    finally:
        run("chmod", "-R", "u+w", *folders)


def check(name: str, programs: Path, work: Path, home: Path) -> None:
    """What a user would run first."""
    (temporary := work / "tmp").mkdir(parents=True)
    plain = *AS_A_USER, "env", "--ignore-environment", f"--chdir={work}", f"HOME={home}", f"TMPDIR={temporary}"
    orbline = *plain, "PATH=/usr/bin:/bin", programs / "orbline"
    help_s = sorted(cpu_seconds(lambda: run(*orbline, "--help")) for _ in range(5))[2]
    if help_s > HELP_LIMIT_S:
        raise Failure(f"{name}: --help took {help_s:.2f} s")
    run(*plain, programs / "python", "-c", IMPORT_ALL)
    demo(orbline, programs, work)
    run(*orbline, "init", "anza", "--preset", "anza", "--inventory", "demo/simulated/stations.xml")
    run(*orbline, "pf", "check", "anza")
    run(*orbline, "compare", "demo/run", "demo/simulated/truth.csv", "--plot", "map.png")
    print(f"{name}: the demo found an event and served the console; --help takes {help_s:.2f} s of CPU", flush=True)


def demo(orbline: tuple[object, ...], programs: Path, work: Path) -> None:
    """Until it has stored an event, with no task failing on the way."""
    said = work / "demo.log"
    with said.open("w") as log:
        command = [*map(str, orbline), "demo", "demo"]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + PATIENCE_S
        while not (
            (url := re.search(r"http://127\.0\.0\.1:\d+/", said.read_text()))
            and json.loads(run(*orbline, "events", "demo/run", "--format", "json"))
        ):
            if process.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"the demo found no event: {said.read_text()[-1000:]}")
            time.sleep(3)
        (static,) = programs.parent.glob("lib/*/site-packages/orbline/services/web/static")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for path in (path for path in static.rglob("*") if path.is_file()):
            with opener.open(f"{url[0]}{path.relative_to(static)}", timeout=60) as answer:
                if answer.read() != path.read_bytes():
                    raise Failure(f"the console does not serve {path}")
        tasks = json.loads(run(*orbline, "status", "demo/run", "--json"))["tasks"]
        if failed := [task["name"] for task in tasks if task["restarts"]]:
            raise Failure(f"these tasks of the demo failed: {', '.join(failed)}")
    finally:
        process.send_signal(signal.SIGTERM)
        process.wait()
    if process.returncode or "Traceback" in said.read_text():
        raise Failure(f"the demo ended badly: {said.read_text()[-1000:]}")


def main(work: Path) -> None:
    os.environ.pop("PYTHONPATH", None)
    (home := work / "home").mkdir()
    programs = installed(work / "from-wheel", build_wheel(work))
    with read_only(programs.parent, home):
        check("wheel, read-only", programs, work / "wheel", home)
    check("git URL", installed(work / "from-git", f"git+{PROJECT.as_uri()}"), work / "git", home)


if __name__ == "__main__":
    in_scratch_folder(main)
