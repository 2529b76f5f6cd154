"""Checks a run folder's settings by loading what each service would."""

import contextlib
import logging
import os
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from orbline import pf, settings
from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.network import Network, accepted_model
from orbline.pf.remarks import some
from orbline.pf.scalars import is_yes
from orbline.rundir import RunDir

from .chain import Chain
from .detect.fit import is_seismic
from .detect.settings import DetectSettings, file_read

log = logging.getLogger(__name__)
_CHECKED_APART = ("network", "corrections", "rtexec", "orbevproc", "orbassoc", "ttgrid", "orbdetect")
"""The files that take more than one settings class to read."""


def check_run(run: RunDir) -> list[str]:
    """Load what each service would, and return the errors. Warnings are logged."""
    from orbline.supervisor.plan import make_plan
    from orbline.supervisor.settings import RtexecSettings

    from .assoc import settings as assoc
    from .magnitude import settings as magnitude
    from .reference import FILES

    chain = Chain()

    def grids() -> None:
        rules, shapes = assoc.load(run, min(_given_files(run, "assoc"), default="orbassoc"))
        for model in {shape.model for shape in shapes.values()} - {""}:
            accepted_model(model, run.root)
        chain.rules, chain.shapes = rules, shapes

    def magnitudes() -> None:
        chain.local = magnitude.load(run, min(_given_files(run, "magnitude"), default="orbevproc"))[0]

    def detector(name: str) -> None:
        chain.detectors[name] = DetectSettings.load(name, run)

    plain = {name for name in FILES if not name.startswith(_CHECKED_APART)}
    checks: list[Callable[[], Any]] = [
        lambda: setattr(chain, "stations", Network.load(run).stations),
        lambda: make_plan(settings.load(RtexecSettings, "rtexec", run), os.environ, []),
        magnitudes,
        grids,
        *(partial(detector, name) for name in detector_files(run)),
        *(partial(settings.load, parts[0].cls, name[:-3], run) for name, parts in FILES.items() if name in plain),
    ]
    errors = []
    for check in checks:
        try:
            check()
        except OrblineError as error:
            errors.append(str(error))
    if chain.stations:
        epochs, detectors = chain.stations.epochs, list(chain.detectors.values())
        if listed := {epoch.channel for epoch in epochs if not epoch.channel.endswith(".")}:
            warn_of_coverage(detectors, listed, {e.channel for e in epochs if is_seismic(e.channel, e.rate_hz)})
    # A worker's picks are associated elsewhere, together with those of other hosts.
    if not errors and not _is_switched_off(run, "assoc"):
        chain.warn_of_breaks(run)
    return errors


def warn_of_coverage(detectors: list[DetectSettings], known: set[str], wanted: set[str]) -> None:
    """Of settings that match no known channel, and of stations whose wanted channels no detector takes."""
    for detector in detectors:
        detector.warn_of_idle_overrides(known)
    heard = {station_of(c) for c in wanted if any(each.bands_of(c) or each.rejects(c) for each in detectors)}
    if detectors and (unheard := {station_of(channel) for channel in wanted} - heard):
        log.warning(
            "no detector listens to %s; see netstachanlocs in pf/orbdetect_P.pf",
            some({each.lstrip(".") for each in unheard}),
        )


def detector_files(run: RunDir) -> list[str]:
    """The parameter files that rtexec.pf gives to detectors."""
    try:
        names = _given_files(run, "detect")
    except OrblineError:
        return ["orbdetect_P", "orbdetect_S"]
    with contextlib.suppress(OrblineError):  # Loading the file will say what is wrong with it.
        names = {file_read(name, run) for name in names} - {""}
    return sorted(names)


def _given_files(run: RunDir, service: str) -> set[str]:
    """What --pf names for the service's tasks: for those that are switched on, if any is."""
    tasks = _tasks_of(run, service)
    return {name for name, is_on in tasks if name and is_on} or {name for name, _ in tasks if name}


def _is_switched_off(run: RunDir, service: str) -> bool:
    return bool(tasks := _tasks_of(run, service)) and not any(is_on for _, is_on in tasks)


def _tasks_of(run: RunDir, service: str) -> list[tuple[str, bool]]:
    """For each, what its --pf names if anything, and whether it is switched on."""
    source = pf.load("rtexec", run)
    commands = "\n".join(map(str, source.get("Processes", ())))
    given = dict(re.findall(rf"(?m)^(\S+).*orbline\.services\.{service}\b(?:.*--pf[ =]+(\S+))?", commands))
    switches = source["Run"] if isinstance(source.get("Run"), dict) else {}
    return [(name, is_yes(str(switches.get(task)))) for task, name in given.items()]
