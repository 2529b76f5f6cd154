"""Translates an Antelope rtexec.pf: each task that has a counterpart sets it up, and the others are listed."""

import re
from collections.abc import Sequence
from pathlib import Path

from orbline import settings
from orbline.errors import OrblineError
from orbline.pf import layers
from orbline.textfile import read_text

from ..ingest.settings import Server
from . import choose, commands, install, supervision
from .changes import Changes
from .commands import Task
from .kinds import Source, named, neighbours

_COUNTERPARTS = {
    "orbserver": "orb",
    "orbdetect": "detectP",
    "orbassoc": "assoc",
    "orbevproc": "magnitude",
    "orb2dbt": "catalog",
    "orb2db": "archive",
    "orb2wf": "archive",
    "slink2orb": "ingest",
}
_OPTIONAL = ("assoc", "magnitude", "archive")
"""These are switched off if Antelope's are. The orb, the catalog and the ingest are needed whatever else runs."""
_BY_HAND = {
    "orb2orb": "orb2orb, left off: it cannot talk to an Antelope orb; fetch the data by SeedLink (ingest.pf)",
    "orb2ringserver": "export, left off: it serves SeedLink itself; see export.pf",
    "orb2slink": "export, left off: it serves SeedLink itself; see export.pf",
    "miniseed2orb": "ingest, once its folder is under folders in ingest.pf",
    "orbampmag": "magnitude, with the settings of orbevproc.pf; it measures only ML",
    "orbmag": "magnitude, with the settings of orbevproc.pf; it measures only ML",
    "orbgenloc": "assoc, for the grids in orbassoc.pf that have `relocate yes`",
    "USGS2orb": "outside, left off; see outside.pf",
    "bulletin2orb": "outside, left off; see outside.pf",
    "orb_quake_alarm": "notify, left off; see notify.pf",
    "rtdbclean": "the job housekeep, which deletes no waveform until housekeeping.pf says so",
    "truncate_log": "not needed: logs are rotated at Log_size",
}
_UNOBEYED_OPTIONS = {
    "orbdetect": (("-select", "-reject"), "netstachanlocs and reject alone choose the channels"),
    "orbassoc": (
        ("-auth", "-delay", "-dbforeign"),
        "each grid's auth names the origins, and late picks are waited for",
    ),
    "orbevproc": (("-dbwf",), "waveforms are read from the ring only"),
    "orb2db": (("-c", "-w"), "the files are an SDS tree, of the channels that archive.pf selects"),
}


def translate(changes: Changes, source: Source) -> set[Path]:
    """Returns the files that it took."""
    tasks = commands.tasks(source)
    if any("orbline.services" in task.command for task in tasks):
        raise OrblineError(f"{source.path} is Orbline's already; an import takes no commands, so copy it yourself")
    if "orbline.services" not in repr(changes.values("rtexec")["Processes"]):
        changes.write("rtexec.pf", read_text(layers.SHIPPED / "rtexec.pf"))
    translation = _Translation(changes, source)
    for task in (task for task in tasks if task.runs and task.program in _COUNTERPARTS):
        translation.take(task)
    translation.finish(tasks)

    others = [task for task in tasks if task.name not in translation.counterparts]
    jobs = commands.jobs(source)
    one_offs = [
        Task.of(key, line, {}) for key in ("Startup_tasks", "Shutdown_tasks") for line in commands.lines_of(source, key)
    ]
    lines = [f"{task.name} -> {translation.outcomes[task.name]}" for task in tasks if task.name in translation.outcomes]
    known = [task for task in (*others, *jobs) if task.runs and task.program in _BY_HAND]
    lines += [f"{task.name} -> {_BY_HAND[task.program]}" for task in known]
    if lines:
        changes.said += [f"Tasks of {source.path.name} and their counterparts:", *(f"  {line}" for line in lines)]
    _list(
        changes, "Switched off there, and not taken", [t for t in others if not t.runs and t.program in _COUNTERPARTS]
    )
    for title, group in (("Tasks", others), ("Cron jobs", jobs), ("Start-up and shutdown commands", one_offs)):
        foreign = [t for t in group if t not in known and (t.program not in _COUNTERPARTS or group is not others)]
        _list(changes, f"{title} with no counterpart, which will not run", foreign)

    variables = supervision.carry_rules(changes, source, tasks, translation.counterparts)
    left = [f"{key} {t.name} {t.command}" for key, group in (("Processes", others), ("crontab", jobs)) for t in group]
    supervision.note_leftovers(changes, [*left, *(f"{task.name} {task.command}" for task in one_offs), *variables])
    return translation.taken


def _list(changes: Changes, title: str, tasks: Sequence[Task]) -> None:
    if tasks:
        changes.said.append(f"{title}:")
        changes.said += [f"  {task.name} ({task.program}{'' if task.runs else ', off'})" for task in tasks]


class _Translation:
    def __init__(self, changes: Changes, source: Source) -> None:
        self.counterparts: dict[str, str] = {}
        self.outcomes: dict[str, str] = {}
        """Both by the name of Antelope's task."""
        self.taken = {source.path.resolve()}
        self._changes, self._source = changes, source
        self._detectors: dict[str, Source] = {}
        self._archivers: list[Task] = []

    def take(self, task: Task) -> None:
        ours = _COUNTERPARTS[task.program]
        if ours in ("assoc", "magnitude") and ours in self.counterparts.values():
            self.outcomes[task.name] = f"not taken: Orbline runs one {ours}; join its settings to the first one's"
            return
        path = named(task.parameter_file, self._source.path)
        file = Source.read(path) if path else None
        self.counterparts[task.name] = ours
        self.taken.update([path.resolve()] if path else [])
        outcome = f"{ours}, with {path.name}" if path else ours
        if ours == "ingest":
            outcome = self._seedlink(task, file)
        elif not file or file.kind != task.program:
            if task.program in ("orbdetect", "orbassoc", "orbevproc"):
                found = f"is not one for {task.program}" if file else "was not found"
                outcome = f"{ours}, with the settings that it has: {task.parameter_file} {found}; import it by itself"
        elif task.program == "orbdetect":
            self._detectors[task.name] = file
        elif task.program in ("orbassoc", "orbevproc"):
            install.copy(self._changes, file, task.program)
            if meshes := choose.covering_grids(file, neighbours(self._source.path.parent)):
                install.grids(self._changes, meshes)
                self.taken.update(mesh.path.resolve() for mesh in meshes)
        else:
            install.carry_over(self._changes, file)
        self._archivers += [task] * (ours == "archive")
        flags, meaning = _UNOBEYED_OPTIONS.get(task.program, ((), ""))
        if given := [flag for flag in flags if flag in task.words]:
            outcome += f"; without {' and '.join(given)}: {meaning}"
        self.outcomes[task.name] = outcome

    def finish(self, tasks: Sequence[Task]) -> None:
        if self._detectors:
            files = {file.path: file for file in self._detectors.values()}
            names = install.detectors(self._changes, list(files.values()))
            for name, file in self._detectors.items():
                self.counterparts[name] = names[file.path]
                self.outcomes[name] = self.outcomes[name].replace("detectP", names[file.path], 1)
        self._archive()
        switches = {ours: "no" for task in tasks if (ours := _COUNTERPARTS.get(task.program, "")) in _OPTIONAL}
        switches |= dict.fromkeys(self.counterparts.values(), "yes")
        now = self._changes.values("rtexec")
        defined = {line.split()[0] for line in now["Processes"]}
        self._changes.set("rtexec", {"Run": now["Run"] | {n: on for n, on in switches.items() if n in defined}})
        if off := [name for name, on in switches.items() if on == "no"]:
            self._changes.said.append(f"Switched off, as in {self._source.path.name}: {', '.join(off)}")

    def _archive(self) -> None:
        """Source names are not channel names, so only patterns that mean the same of both are taken."""
        for flag, key in (("-m", "select"), ("-r", "reject")):
            given = [task.option(flag) for task in self._archivers]
            plain = given and all(each and not re.search(r"[/$]", each) for each in given)
            if plain and (key == "select" or len(given) == 1):
                self._changes.set("archive", {key: given})
                continue
            for task in (task for task in self._archivers if task.option(flag)):
                self.outcomes[task.name] += f"; without {flag}: see {key} in archive.pf"

    def _seedlink(self, task: Task, file: Source | None) -> str:
        address = re.sub(r"^(?=:)", "localhost", task.words[-2] if len(task.words) > 2 else "").removesuffix(":")
        server: dict[str, object] = {"address": address}
        if file and (stations := commands.pairs_of(file, "stations")):
            usual = commands.entries(file, "selectors")
            server["streams"] = [f"{station} {own or usual}".strip() for station, own in stations.items()]
        try:
            settings.read(Server, server)
        except OrblineError as error:
            return f"ingest, once you add the server to ingest.pf: {str(error).removeprefix('<settings>: ')}"
        servers = dict(self._changes.values("ingest")["servers"])
        self._changes.set("ingest", {"servers": servers | {task.name: dict(servers.get(task.name, {})) | server}})
        wanted = f"the streams of {file.path.name}" if file and "streams" in server else "the station file's channels"
        return f"ingest, from {address}, with {wanted}"
