"""Puts Antelope's files where Orbline's services read them. Those that decide events are copied unchanged."""

import re
from collections.abc import Sequence
from pathlib import Path

from orbline import pf, settings
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.pf import dialect, layers, remarks
from orbline.pf.scalars import is_yes
from orbline.textfile import read_text

from ..catalog.settings import CatalogSettings
from ..detect.settings import PLAIN, DetectSettings
from ..orb.settings import OrbSettings
from .changes import Changes, heard_warnings
from .explain import completed, explain
from .kinds import Source, named

MAX_COMPANIONS = 100
_OWN_DETECTORS = {"detectP": "orbdetect_P", "detectS": "orbdetect_S"}
_REFERENCE = re.compile(r"&(ref|file)\(\s*([^,()&]+?)\s*[,)]")


def copy(changes: Changes, source: Source, name: str) -> None:
    if source.path.suffix.lower() in (".yaml", ".yml"):
        changes.write(f"{name}.pf", pf.dumps(source.written))
    else:
        changes.copy(source.path, f"{name}.pf")
        _bring_companions(changes, source.path)
    if source.kind == "ttgrid" or dialect.KEY in source.written or dialect.stands_alone(source.written):
        return
    if dialect.is_antelopes(source.written):
        cause, remedy = "is only part of the settings", f"import what `pfecho {source.path.stem}` prints there"
    else:
        cause, remedy = "has no key that only Antelope uses", f"add the line `{dialect.KEY} antelope`"
    changes.said.append(f"{source.path.name} {cause}, so Orbline's defaults fill its gaps; for Antelope's, {remedy}")


def _bring_companions(changes: Changes, first: Path) -> None:
    """What &ref and &file name. None may replace a file of Orbline's, some of which hold commands."""
    reserved = {PLAIN, *(path.stem for path in layers.SHIPPED.iterdir())}
    queue = [first]
    for path in queue:
        for function, name in _REFERENCE.findall(re.sub(r"(?<!\\)#.*", "", read_text(path))):
            if function == "ref":
                found, target = named(name, path), Path(name).name.removesuffix(".pf") + ".pf"
            else:
                places = (path.parent / name, path.absolute().parent.parent / name)
                found, target = next(filter(Path.is_file, places), None), name
            outside = Path(target).is_absolute() or ".." in Path(target).parts
            if not found or outside or changes.has(target) or found in queue:
                continue
            if Path(target).stem in reserved:
                raise OrblineError(
                    f"{path} refers to {name}, which is also the name of one of Orbline's files, so nothing was "
                    "imported; write the value in place, or rename that file"
                )
            if len(queue) > MAX_COMPANIONS:
                raise OrblineError(f"{first} refers to more than {MAX_COMPANIONS} files, so nothing was imported")
            changes.copy(found, target)
            queue += [found] * (function == "ref")


def is_s_detector(changes: Changes, source: Source) -> bool:
    """Whether it listens to horizontals only. A file that names none of the stations goes by its patterns."""
    with heard_warnings():
        detector = DetectSettings.read(completed(source, "orbdetect_P"))
        stations = Network.load(changes.run, responses=False).stations
    heard = {stations.is_vertical(epoch.channel) for epoch in stations.epochs if detector.bands_of(epoch.channel)}
    patterns = " ".join(detector.instance.netstachanlocs)
    return not any(heard) if heard else "Z" not in patterns and bool(re.search(r"\[[NE12]+\]|H[NE12]", patterns))


def detectors(changes: Changes, sources: Sequence[Source]) -> dict[Path, str]:
    """Returns each file's task. The first on verticals is detectP, the first on horizontals detectS."""
    files: dict[str, str] = {}
    tasks = {}
    for source in sources:
        task = "detectS" if is_s_detector(changes, source) else "detectP"
        name = PLAIN if task == "detectP" and (changes.run.pf / f"{PLAIN}.pf").exists() else _OWN_DETECTORS[task]
        if task in files:
            suffix = re.sub(r"\W", "_", re.sub(r"^(orb|db)detect_?", "", source.path.stem))[:40]
            task, name = f"detect_{suffix}", f"orbdetect_more_{suffix}"
        copy(changes, source, name)
        files[task], tasks[source.path] = _OWN_DETECTORS.get(task, name), task
    _run_detectors(changes, files)
    return tasks


def _run_detectors(changes: Changes, files: dict[str, str]) -> None:
    now = changes.values("rtexec")
    lines, run, readers = list(now["Processes"]), dict(now["Run"]), list(now["orbtasks"])
    for task, name in files.items():
        if task not in (line.split()[0] for line in lines):
            after = max((at for at, line in enumerate(lines) if "orbline.services.detect" in line), default=0)
            lines.insert(after + 1, f"{task:10} $PYTHON -P -m orbline.services.detect --pf {name}")
        run[task] = "yes"
        readers += [task] * (task not in " ".join(readers).split())
    # Orbline's own S detector lets much noise through, which Antelope's associator would take for events.
    theirs = [dialect.is_antelopes(changes.values(name)) for name in _OWN_DETECTORS.values()]
    if theirs == [True, False] and "detectS" not in files and is_yes(run.get("detectS", "no")):
        run["detectS"] = "no"
        changes.said.append("Orbline's S detector is switched off in rtexec.pf, so that only yours pick")
    changes.set("rtexec", {"Processes": lines, "Run": run, "orbtasks": readers})


def grids(changes: Changes, sources: Sequence[Source]) -> None:
    if len(sources) == 1:
        copy(changes, sources[0], "ttgrid")
    else:
        joined = {name: grid for each in sources[::-1] for name, grid in each.values("grids")["grids"].items()}
        changes.write("ttgrid.pf", pf.dumps({"grids": joined}))
        changes.said.append(f"ttgrid.pf joins the grids of {', '.join(each.path.name for each in sources)}")


def fit_rules_to_grids(changes: Changes) -> None:
    """Orbline's own orbassoc.pf goes on with new grids: each gets the rules of the old one of its kind."""
    rules, shapes = changes.values("orbassoc"), changes.values("ttgrid")["grids"]
    old = rules.get("grid_params")
    if changes.has("orbassoc.pf") or dialect.is_antelopes(rules) or not old or set(old) <= set(shapes):
        return
    usual = pf.plain(pf.load(str(layers.SHIPPED / "orbassoc.pf")))["grid_params"] | old
    fitted = {
        name: old.get(name) or usual["local" if grid.get("mode", "edp").lower() == "edp" else "tele"]
        for name, grid in shapes.items()
    }
    changes.set("orbassoc", {"grid_params": fitted})
    changes.said.append(f"orbassoc.pf now has Orbline's rules for each of the {len(fitted)} grids")


def carry_over(changes: Changes, source: Source) -> None:
    """Of the files that also say where Antelope keeps things, only the values that hold here too are taken."""
    name = source.path.name
    with remarks.collecting() as unobeyed:
        explain(source)
    if source.kind == "orb2dbt":
        ranks = settings.read(CatalogSettings, source.values("author_priority"), antelope=True).author_priority
        changes.set("orb2dbt", {"author_priority": dict(changes.values("orb2dbt")["author_priority"]) | ranks})
        changes.said.append(f"{name}: its {len(ranks)} ranks of authors are in orb2dbt.pf")
    elif source.kind == "orbserver":
        theirs, ours = source.values("ringsize"), changes.values("orbserver")["ringsize"]
        if larger := settings.read(OrbSettings, theirs).ringsize > settings.size(ours):
            changes.set("orbserver", theirs)
        changes.said.append(f"{name}: ringsize " + (f"becomes {theirs['ringsize']}" if larger else f"stays at {ours}"))
    elif source.kind == "rtdbclean":
        limits = ", ".join(f"{key} {text}" for key, text in source.values("max_days_db", "min_disk_free").items())
        changes.said.append(f"{name}: an import never starts deleting waveforms; put {limits} into housekeeping.pf")
    else:
        changes.said.append(f"{name}: the archive needs none of its values")
    changes.said += unobeyed.lines()
