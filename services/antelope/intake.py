"""Decides what to take when a file or a folder is imported."""

from collections.abc import Sequence
from pathlib import Path

from orbline.errors import OrblineError
from orbline.pf.remarks import some

from . import choose, install, rtexec
from .changes import Changes
from .kinds import KINDS, Source, neighbours, parameter_files

_CARRIED_OVER = ("orb2dbt", "orbserver", "orb2db", "rtdbclean")


def take_file(changes: Changes, source: Source) -> None:
    if not source.kind:
        raise OrblineError(f"{source.path} is not a parameter file of {KINDS}; `orbline pf echo` shows what it holds")
    if source.kind == "rtexec":
        rtexec.translate(changes, source)
        return
    # The rules are of no use without their grids. A ttgrid.pf that has them all is kept.
    wanted = set(source.members("grid_params"))
    if wanted and not wanted <= set(changes.values("ttgrid")["grids"]):
        _take(changes, [source, *choose.covering_grids(source, neighbours(source.path.parent))])
    else:
        _take(changes, [source])


def take_folder(changes: Changes, folder: Path) -> None:
    """An rtexec.pf says which files are in use. Without one, a file of each kind is chosen."""
    paths, sources = parameter_files(folder), neighbours(folder)
    for path in paths:
        # A broken file that would have been taken must not be passed over for another.
        if path.stem.startswith(("orbdetect", "orbassoc", "ttgrid", "orbevproc", "rtexec")):
            Source.read(path)
    if not any(source.kind for source in sources):
        raise OrblineError(f"{folder} has no parameter file of {KINDS}")
    if supervisors := [source for source in choose.in_order(sources) if source.kind == "rtexec"]:
        taken = rtexec.translate(changes, supervisors[0])
    else:
        chosen = _one_of_each(changes, sources)
        _take(changes, chosen)
        taken = {source.path.resolve() for source in chosen}
    kinds = {source.path: source.kind for source in sources}
    left = [path for path in paths if path.resolve() not in taken and not changes.copies(path)]
    if rivals := [path.name for path in left if kinds.get(path)]:
        changes.said.append(f"Not taken: {some(rivals)}; import one by itself to use it instead")
    if foreign := [path.name for path in left if kinds.get(path) == ""]:
        changes.said.append(f"Not for a program that Orbline replaces: {some(foreign)}")
    if broken := [path.name for path in left if path not in kinds]:
        changes.said.append(f"Not readable, as `orbline pf check {folder}` explains: {some(broken)}")


def _one_of_each(changes: Changes, sources: Sequence[Source]) -> list[Source]:
    chosen = choose.best_rules(sources)
    chosen += choose.covering_grids(chosen[0], sources) if chosen else []
    detectors = [source for source in choose.in_order(sources, chosen) if source.kind == "orbdetect"]
    chosen += {install.is_s_detector(changes, source): source for source in detectors[::-1]}.values()
    for kind in ("orbevproc", *_CARRIED_OVER, *["ttgrid"] * (not choose.best_rules(sources))):
        chosen += [source for source in choose.in_order(sources, chosen) if source.kind == kind][:1]
    return chosen


def _take(changes: Changes, sources: Sequence[Source]) -> None:
    for source in sources:
        if source.kind in ("orbassoc", "orbevproc"):
            install.copy(changes, source, source.kind)
        elif source.kind in _CARRIED_OVER:
            install.carry_over(changes, source)
    if detectors := [source for source in sources if source.kind == "orbdetect"]:
        install.detectors(changes, detectors)
    if meshes := [source for source in sources if source.kind == "ttgrid"]:
        install.grids(changes, meshes)
        install.fit_rules_to_grids(changes)
