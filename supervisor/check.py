"""Checks a run folder's settings and copies those that pass. The supervisor runs it as a process of its own,
because it imports every service and may take long. It prints a Verdict as its last line.

Usage: python -m orbline.supervisor.check DIR [USES], with each task's noted uses as a JSON object.
"""

import hashlib
import json
import logging
import os
import shutil
import sys
from collections.abc import Callable, Collection, Mapping
from logging.handlers import BufferingHandler
from pathlib import Path

import msgspec

from orbline import pf, settings
from orbline.errors import OrblineError
from orbline.orb import locate
from orbline.pf import accepted, layers
from orbline.rundir import RunDir, write_atomically

from .plan import make_plan
from .reload import Verdict, copies_link
from .settings import RtexecSettings


def judge(run: RunDir, uses: Mapping[str, Collection[str]], check: Callable[[RunDir], list[str]]) -> Verdict:
    """Takes on the tasks' environment, because PFPATH and &env may depend on it."""
    verdict = Verdict()
    with accepted.tracing() as trace:
        try:
            verdict.settings = settings.load(RtexecSettings, "rtexec", run)
            plan = make_plan(verdict.settings, os.environ)
            os.environ.update(plan.environment)
            locate(run)
        except OrblineError as error:
            return Verdict([str(error)], stamps=trace.stamps)
        verdict.errors = check(run)
        needed = trace.uses.union(*(uses.get(task, ()) for task in plan.commands), *plan.declared_uses.values())
        # Files that nothing is known to read yet are copied too, for the task that turns out to.
        names = {path.stem for path in (*layers.SHIPPED.iterdir(), *run.pf.iterdir()) if path.suffix in layers.SUFFIXES}
        for use in sorted(needed.union(accepted.PF + name for name in names if not name.startswith("."))):
            try:
                verdict.digests[use] = _digest(use, run)
            except OrblineError as error:
                verdict.digests[use] = "broken"
                if use in needed:
                    verdict.errors.append(str(error))
    verdict.stamps, verdict.errors = trace.stamps, list(dict.fromkeys(verdict.errors))
    if not verdict.errors:
        try:
            verdict.copies = _copy(run, trace.stamps).name
        except OSError as error:
            verdict.unsaved = f"cannot copy the settings into {run.state}: {error.strerror}"
    return verdict


def _digest(use: str, run: RunDir) -> str:
    """Of a parameter file's values, so that comments and layout do not count; of any other file's bytes."""
    if use.startswith(accepted.PF):
        name = use.removeprefix(accepted.PF)
        return hashlib.sha256(json.dumps(pf.load(name, run)).encode()).hexdigest() if pf.which(name, run) else "absent"
    path = run.root / use.removeprefix(accepted.FILE)
    if not accepted.is_file(path):
        return "absent"
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise OrblineError(f"cannot read {path}: {error.strerror}") from None


def _copy(run: RunDir, stamps: Mapping[str, accepted.Stamp]) -> Path:
    """Named after the stamps, so that a start with unchanged files needs no room on the disk."""
    folder = Path(f"{copies_link(run)}.{hashlib.sha256(repr(sorted(stamps.items())).encode()).hexdigest()[:16]}")
    if not (folder / accepted.INDEX).exists():
        files = [path for path in stamps if os.path.isfile(path) and os.access(path, os.R_OK)]
        try:
            folder.mkdir(mode=0o700, exist_ok=True)  # Settings may hold passwords.
            for path in files:
                write_atomically(accepted.copy_of(path, folder), Path(path).read_bytes())
            index = files + [path for path, stamp in stamps.items() if stamp is None]
            write_atomically(folder / accepted.INDEX, json.dumps(index).encode())
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    return folder


def main() -> None:
    from orbline.services.checking import check_run

    warnings = BufferingHandler(sys.maxsize)
    warnings.setLevel(logging.WARNING)
    logging.getLogger().addHandler(warnings)
    os.environ.pop(accepted.COPIES_VARIABLE, None)
    verdict = judge(RunDir.open(sys.argv[1]), json.loads(sys.argv[2]) if sys.argv[2:] else {}, check_run)
    verdict.warnings = list(dict.fromkeys(record.getMessage() for record in warnings.buffer))
    print("\n" + json.dumps(msgspec.to_builtins(verdict)))


if __name__ == "__main__":
    main()
