"""What `orbline pf check` finds in a run folder, or among files that have not been imported yet."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from orbline import pf
from orbline.errors import OrblineError
from orbline.pf import dialect, layers, remarks
from orbline.rundir import RunDir

from ..checking import check_run, detector_files
from .changes import heard_warnings
from .explain import explain
from .kinds import Source, neighbours, parameter_files


@dataclass
class Survey:
    files: int
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def attempt(self, step: Callable[[], object]) -> None:
        try:
            step()
        except OrblineError as error:
            self.errors.append(str(error))


def survey(path: Path) -> Survey:
    if not path.exists():
        raise OrblineError(f"there is no folder or file {path}")
    paths = [each.absolute() for each in (parameter_files(path) if path.is_dir() else [path])]
    # Antelope's run folders have a pf/ too, but with rtexec.pf above it. Nothing may be made in one of those.
    is_run = (path / "pf").is_dir() and (pf.which(str(path / "pf/network")) or not (path / "rtexec.pf").exists())
    if not paths and not is_run:
        raise OrblineError(f"{path} has no .pf or .yaml files, and no pf/ folder")
    found = Survey(len(paths))
    with remarks.collecting() as unobeyed, heard_warnings() as warnings:
        if is_run:
            _run_folder(found, RunDir.open(path))
        else:
            for each in paths:
                found.attempt(partial(_lone_file, each))
    found.errors, found.warnings = list(dict.fromkeys(found.errors)), list(dict.fromkeys(warnings + found.warnings))
    found.remarks = unobeyed.lines()
    return found


def _lone_file(path: Path) -> None:
    source = Source.read(path)
    explain(source) if source.kind else pf.load(str(path))


def _run_folder(found: Survey, run: RunDir) -> None:
    paths = [path for path in parameter_files(run.root) if path.parent == run.pf]
    found.files = len(paths)
    for path in paths:
        # By name, so that the file sees the keys of its other layers.
        found.attempt(partial(pf.load, path.stem if path.suffix in layers.SUFFIXES else str(path), run))
    found.errors += check_run(run)
    if found.errors:
        return
    detectors, tasks = detector_files(run), " ".join(map(str, pf.load("rtexec", run)["Processes"]))
    in_use = {path.stem for path in layers.SHIPPED.iterdir() if not path.stem.startswith("orbdetect")} | {*detectors}
    for source in neighbours(run.pf):
        name = source.path.stem
        if source.kind and name not in in_use and name not in tasks and dialect.is_antelopes(source.written):
            found.warnings.append(f"no task reads {source.path.name}; `orbline import` puts it to use")
    if "orbserver" in tasks and "orbline.services" not in tasks:
        found.warnings.append("rtexec.pf would start Antelope's programs; `orbline import` translates it")
    for name in sorted(in_use):
        for path in (path for path in pf.which(name, run) if path.parent not in (layers.SHIPPED, run.root, run.pf)):
            if dialect.is_antelopes(layers.merge([path])):
                found.warnings.append(f"Antelope's {path} overrides the run folder's; take its folder out of PFPATH")
