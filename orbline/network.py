"""What the services know of a run folder's network: stations, velocity model and station corrections."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from orbline import settings
from orbline.errors import OrblineError
from orbline.grid_files import GridFile, read_grids
from orbline.inventory import stations_from
from orbline.pf import accepted
from orbline.rundir import RunDir
from orbline.settings import setting
from orbline.station_sources import Source, source_of
from orbline.stations import Stations
from orbline.time_grids import TimeGrids, pack
from orbline.velocity import DEFAULT_MODEL, LayeredModel, load_model


@dataclass(frozen=True)
class NetworkSettings:
    inventory: str = setting("stations.xml", "The station file, relative to the run folder.")
    velocity: str = setting(DEFAULT_MODEL, "A 1-D model's file, relative to the run folder, or a TauP model's name.")
    more_stations: tuple[str, ...] = setting((), "Further station files, each laid over those before it.")
    time_grids: str = setting("", "A folder of NonLinLoc time grids to associate and locate with. Empty: none.")


@dataclass(frozen=True)
class Correction:
    P: float = setting(0.0, "Added to the model's P times.", unit="s", min=-20, max=20)
    S: float = setting(0.0, "Added to the model's S times.", unit="s", min=-20, max=20)
    ml: float = setting(0.0, "Added to the station's ML.", min=-3, max=3)


@dataclass(frozen=True)
class CorrectionSettings:
    stations: dict[str, Correction] = setting({}, "One &Arr per NET.STA. `orbline calibrate` writes them.")


@dataclass(frozen=True)
class Network:
    stations: Stations
    model: LayeredModel
    corrections: dict[str, Correction] = field(default_factory=dict)
    folder: Path = Path()
    """Where files that settings name are looked for."""
    cache: Path | None = None
    grids: tuple[GridFile, ...] = ()

    @classmethod
    def load(cls, run: RunDir, *, responses: bool = True) -> "Network":
        """Without `responses`, a large network takes far less memory."""
        files = settings.load(NetworkSettings, "network", run)
        return cls(
            stations_from(_sources(run, files), run.cache, responses),
            accepted_model(files.velocity, run.root),
            settings.load(CorrectionSettings, "corrections", run).stations,
            run.root,
            run.cache,
            read_grids(run.root / files.time_grids) if files.time_grids else (),
        )

    @cached_property
    def time_grids(self) -> TimeGrids:
        """Read when first asked for, since only the associator and the locator need them."""
        return pack(self.grids, self.stations)

    @property
    def locating_model(self) -> LayeredModel:
        """The model under the name that origins carry."""
        return replace(self.model, name="nonlinloc") if self.grids else self.model

    def correction(self, station: str) -> Correction:
        return self.corrections.get(station, _NONE)


_NONE = Correction()


def accepted_model(name: str, folder: Path) -> LayeredModel:
    """As load_model, but a supervised task gets the file that was last accepted, and is restarted when it changes."""
    path = accepted.use_file(folder / name)
    return load_model(path.name, path.parent) if path.is_file() else load_model(name, folder)


def station_sources(run: RunDir) -> list[Source]:
    """The run folder's station files, in order. As with the model, a supervised task gets the accepted ones."""
    return _sources(run, settings.load(NetworkSettings, "network", run))


def _sources(run: RunDir, files: NetworkSettings) -> list[Source]:
    sources = []
    for path in (run.root / name for name in (files.inventory, *files.more_stations)):
        source = source_of(copy := accepted.use_file(path))
        if source.path != copy or any(other.parent != copy.parent for other in source.files):
            raise OrblineError(f"network.pf names the database {path}; name its .site table, or use `orbline import`")
        for companion in source.files[1:]:
            accepted.use_file(path.with_name(companion.name))
        sources.append(source)
    return sources
