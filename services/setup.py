"""Makes a run folder that fits a network. Off-line, so it may know every service."""

import logging
import re
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from importlib import resources
from pathlib import Path

from orbline import db, pf, settings
from orbline.channels import antelope_name
from orbline.errors import OrblineError
from orbline.inventory import stations_from
from orbline.network import Network, NetworkSettings, station_sources
from orbline.patterns import matches
from orbline.pf.layers import SUFFIXES
from orbline.pf.syntax import Parser
from orbline.pf.values import MAX_SIZE
from orbline.rundir import RunDir, replace_file
from orbline.station_sources import find_sources
from orbline.stations import Stations
from orbline.textfile import read_text
from orbline.time_grids import pack
from orbline.velocity import DEFAULT_MODEL, LayeredModel

from . import network_files
from .assoc.fit import fit_grid
from .detect.fit import fit_patterns

log = logging.getLogger(__name__)

_FITTED = ("network.pf", "ttgrid.pf", "orbassoc.pf", "orbdetect_P.pf", "orbdetect_S.pf", "orbevproc.pf")
"""What depends on the stations or the preset. Any other file is the user's, once it is there."""


def check_request(folder: Path, velocity: Sequence[str], preset: str | None, force: bool) -> None:
    """Refuse what can be refused without the stations, which may take long to get."""
    if not force and any((folder / "pf").glob("*")):
        raise OrblineError(
            f"{folder} is a run folder already; --force fits its settings anew and keeps the old as .bak"
        )
    _templates(preset)
    network_files.read_velocity(velocity)


def create_run(
    folder: Path,
    inventory: Path | Sequence[Path],
    velocity: str | Sequence[str] | None,
    preset: str | None,
    force: bool,
    *,
    centre: str = "",
    seedlink: str = "",
) -> RunDir:
    """Nothing is written until the stations and the model have been read and a grid fits them.

    A refit keeps the imported stations, and whatever else it is not given anew.
    """
    velocity = [velocity] if isinstance(velocity, str) else velocity or []
    check_request(folder, velocity, preset, force)
    shipped = _templates(preset)
    texts = {name: text for name, text in shipped.items() if name in _FITTED or not _own_files(folder, name)}
    sources = find_sources([inventory] if isinstance(inventory, Path) else inventory)
    files, present = NetworkSettings(), []
    if _own_files(folder, "network.pf"):
        files = settings.load(NetworkSettings, "network", RunDir.open(folder))
        present = station_sources(RunDir.open(folder)) if files.more_stations or not sources else []
    if not sources and not present:
        raise OrblineError("give the stations with either --inventory FILE or --fdsn CENTRE")
    stations = stations_from([*(sources or present)[:1], *present[1:], *sources[1:]])
    kept = str(folder / files.velocity) if (folder / files.velocity).is_file() else files.velocity
    given = network_files.read_velocity(velocity, sources if kept == DEFAULT_MODEL else ())
    given, model = network_files.with_layers(given, kept)
    pack(given.grids, stations)  # It reads every time, and so finds what is damaged.
    _fit(texts, stations, model, bool(preset))
    if centre:
        texts["fetch.pf"] = pf.set_value(_editable(folder, "fetch.pf", shipped), "centre", centre)
    if seedlink:
        texts["ingest.pf"] = _with_server(_editable(folder, "ingest.pf", shipped), seedlink)

    run = RunDir.create(folder)
    names = {
        "inventory": network_files.install_stations(run, sources[0]) if sources else files.inventory,
        "velocity": network_files.install_model(run, given.name, model),
        "more_stations": network_files.add_stations(run, files.more_stations, sources[1:]),
        "time_grids": network_files.install_grids(run, given.grids) if given.grids else files.time_grids,
    }
    if sources and files.more_stations:
        log.info(
            "the %d files under more_stations in network.pf still lie over these stations", len(files.more_stations)
        )
    for key, name in names.items():
        if name:
            texts["network.pf"] = pf.set_value(texts["network.pf"], key, name)
    # network.pf comes last, so a folder that has it is complete.
    for name in sorted(texts, key="network.pf".__eq__):
        if backup := replace_file(run.pf / name, texts[name].encode()):
            log.info("%s is new; the old one is %s", name, backup.name)
    engine = db.open_database(run)
    db.store_stations(engine, Network.load(run).stations)
    engine.dispose()
    return run


def _own_files(folder: Path, name: str) -> list[Path]:
    return [path for suffix in SUFFIXES if (path := (folder / "pf" / name).with_suffix(suffix)).exists()]


def _editable(folder: Path, name: str, shipped: dict[str, str]) -> str:
    own = _own_files(folder, name)
    if own and own[-1].suffix != ".pf":
        raise OrblineError(f"init does not edit YAML; put the address into {own[-1]} yourself, or move that file away")
    return read_text(own[0], MAX_SIZE) if own else shipped[name]


def _with_server(text: str, address: str) -> str:
    """Adds an entry to `servers` as text, so that the user's own entries keep their comments and references."""
    parser = Parser(text, "ingest.pf")
    parser.read_into(pf.Map())
    entry = {re.sub(r"\W+", "_", address.removesuffix(":18000")).strip("_"): {"address": address}}
    if "servers" not in parser.spans:
        return pf.set_value(text, "servers", entry)
    start, end = parser.spans["servers"]
    if not re.fullmatch(r"(?is)&Arr\s*\{.*\}", text[start:end]):
        raise OrblineError(f"servers in ingest.pf is not written as &Arr{{ }}; add {address} to it yourself")
    present = re.findall(r"(?m)^[^#\n]*\baddress\s+([^\s#}]+)", text[start:end])
    if address in present or address.removesuffix(":18000") in present:
        return text
    if present:
        log.info("ingest.pf also keeps %s; remove there what is no longer wanted", ", ".join(present))
    return f"{text[: end - 1].rstrip()}\n{textwrap.indent(pf.dumps(entry), '    ')}{text[end - 1 :]}"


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
