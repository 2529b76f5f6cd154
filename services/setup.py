"""Makes a run folder that fits a network, and checks one. Off-line, so it may know every service."""

import logging
import os
import re
import shutil
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from orbline import db, pf, settings
from orbline.channels import antelope_name
from orbline.errors import OrblineError
from orbline.inventory import read_stations, station_files
from orbline.network import Network, NetworkSettings
from orbline.patterns import matches
from orbline.rundir import RunDir, keep_backup
from orbline.stations import Stations
from orbline.velocity import DEFAULT_MODEL, LayeredModel, load_model

from .assoc.fit import fit_grid
from .detect.fit import fit_patterns

log = logging.getLogger(__name__)


def create_run(folder: Path, inventory: Path, velocity: str | None, preset: str | None, force: bool) -> RunDir:
    """Nothing is written until the stations and the model have been read and a grid fits them."""
    if not force and any((folder / "pf").glob("*")):
        raise OrblineError(
            f"{folder} is a run folder already; --force writes its settings anew and keeps the old as .bak"
        )
    texts = _templates(preset)
    if any((folder / "pf").glob("network.*")) and not velocity:
        # A refit keeps the model.
        velocity = settings.load(NetworkSettings, "network", RunDir.open(folder)).velocity
        velocity = str(folder / velocity) if (folder / velocity).is_file() else velocity
    if any((folder / "pf").glob("corrections.*")):
        del texts["corrections.pf"]
    stations, model = read_stations(inventory), load_model(velocity or DEFAULT_MODEL)
    _fit(texts, stations, model, bool(preset))

    run = RunDir.create(folder)
    for source in station_files(inventory):
        _install(source, run.root / f"stations{source.suffix}")
    if velocity and Path(velocity).is_file():
        source, velocity = Path(velocity), "velocity.npz" if velocity.endswith(".npz") else "velocity.csv"
        _install(source, run.root / velocity)
    names = {"inventory": f"stations{inventory.suffix}", "velocity": velocity or DEFAULT_MODEL}
    for key, name in names.items():
        texts["network.pf"] = pf.set_value(texts["network.pf"], key, name)
    for name, text in texts.items():
        if backup := keep_backup(run.pf / name, text.encode()):
            log.info("%s is new; the old one is %s", name, backup.name)
        (run.pf / name).write_text(text, encoding="utf-8")
    db.store_stations(db.open_database(run), Network.load(run).stations)
    return run


def _templates(preset: str | None) -> dict[str, str]:
    shipped = resources.files("orbline.defaults")
    presets = sorted(each.name for each in (shipped / "presets").iterdir() if each.is_dir())
    if preset and preset not in presets:
        raise OrblineError(f"there is no preset {preset}; choose from {', '.join(presets)}")
    folders = [shipped, *([shipped / "presets" / preset] if preset else [])]
    return {f.name: f.read_text("utf-8") for folder in folders for f in folder.iterdir() if f.name.endswith(".pf")}


def _fit(texts: dict[str, str], stations: Stations, model: LayeredModel, is_preset: bool) -> None:
    shape, cluster_twin = fit_grid(stations, model)
    local = {key: value for key, value in asdict(shape).items() if key != "model"}
    grids = {"local": local, **pf.plain(pf.parse(texts["ttgrid.pf"]))["grids"]}
    texts["ttgrid.pf"] = pf.set_value(texts["ttgrid.pf"], "grids", grids)
    if not is_preset:
        texts["orbassoc.pf"] = re.sub(r"(cluster_twin +)\S+", rf"\g<1>{cluster_twin}", texts["orbassoc.pf"], count=1)
    for name, vertical in (("orbdetect_P.pf", True), ("orbdetect_S.pf", False)):
        fitted, given = fit_patterns(stations, vertical), pf.plain(pf.parse(texts[name]))["netstachanlocs"]
        # A preset keeps its patterns, unless they leave out most of this network.
        if fitted and not (is_preset and 2 * _covered(stations, given) > _covered(stations, fitted)):
            texts[name] = pf.set_value(texts[name], "netstachanlocs", fitted)


def _covered(stations: Stations, patterns: list[str]) -> int:
    return len({e.station for e in stations.epochs if any(matches(p, antelope_name(e.channel)) for p in patterns)})


def _install(source: Path, target: Path) -> None:
    if not (target.exists() and target.samefile(source)):
        keep_backup(target, source.read_bytes())
        shutil.copyfile(source, target)


def check_run(run: RunDir) -> list[str]:
    """Load what each service would, and return the errors. Warnings are logged."""
    from orbline.supervisor.plan import make_plan
    from orbline.supervisor.settings import RtexecSettings

    from .assoc import settings as assoc
    from .catalog.settings import CatalogSettings
    from .detect.settings import DetectSettings
    from .magnitude import settings as magnitude
    from .orb.settings import OrbSettings

    def grids() -> None:
        for shape in assoc.load(run)[1].values():
            if shape.model:
                load_model(shape.model, run.root)

    def detector(name: str) -> None:
        loaded = DetectSettings.load(name, run)
        channels = [epoch.channel for epoch in Network.load(run).stations.epochs if not epoch.channel.endswith(".")]
        if channels:
            loaded.warn_of_idle_overrides(channels)

    checks: list[Callable[[], Any]] = [
        lambda: Network.load(run),
        lambda: make_plan(settings.load(RtexecSettings, "rtexec", run), os.environ, []),
        lambda: settings.load(OrbSettings, "orbserver", run),
        lambda: settings.load(CatalogSettings, "orb2dbt", run),
        lambda: magnitude.load(run),
        grids,
        *(partial(detector, name) for name in detector_files(run)),
    ]
    errors = []
    for check in checks:
        try:
            check()
        except OrblineError as error:
            errors.append(str(error))
    return errors


def detector_files(run: RunDir) -> list[str]:
    """The parameter files that rtexec.pf gives to detectors."""
    try:
        commands = "\n".join(map(str, pf.load("rtexec", run)["Processes"]))
    except OrblineError:
        return ["orbdetect_P", "orbdetect_S"]
    return sorted(set(re.findall(r"orbline\.services\.detect\b.*--pf[ =]+(\S+)", commands)))
