"""Templates for matched filtering, and the folder that holds them: one file each, a version byte and msgpack."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote, unquote

import msgspec
import numpy as np

from orbline.channels import station_of
from orbline.errors import OrblineError
from orbline.processing import Processing
from orbline.rundir import RunDir, write_atomically

log = logging.getLogger(__name__)
_VERSION = b"\x01"
_SUFFIX = ".template"
LONGEST_NAME, MOST_TRACES, LONGEST_SAMPLES, LONGEST_SPAN_S = 64, 1000, 100_000, 1800.0


class Trace(msgspec.Struct, frozen=True):
    """Processed counts round one arrival."""

    channel: str
    phase: str
    """P or S."""
    pick_ns: int
    start_ns: int
    data: bytes
    """Little-endian 32-bit floats."""
    noise: float | None = None
    """Root mean square before the event's first arrival there."""
    predicted: bool = False
    """The pick is the velocity model's time."""

    @property
    def samples(self) -> np.ndarray:
        return np.frombuffer(self.data, "<f4")

    @property
    def snr(self) -> float | None:
        return float(self.samples.std()) / self.noise if self.noise else None


class Template(msgspec.Struct, frozen=True):
    """Fields may be added with a default; none is renamed or removed, because stores outlive releases."""

    name: str
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    processing: Processing
    traces: tuple[Trace, ...]
    magnitude: float | None = None
    magtype: str = ""
    source: str = ""
    """Where it comes from, in words."""

    def __post_init__(self) -> None:
        if not (0 < len(self.name.encode()) <= LONGEST_NAME and self.name.isprintable()):
            raise ValueError(
                f"a template's name has 1 to {LONGEST_NAME} printable characters, unlike {self.name!r:.80}"
            )
        if not 0 < len(self.traces) <= MOST_TRACES:
            raise ValueError(f"template {self.name} has {len(self.traces)} traces, but needs 1 to {MOST_TRACES}")
        for trace in self.traces:
            samples = trace.samples
            if not (4 <= len(samples) <= LONGEST_SAMPLES and np.isfinite(samples).all() and np.ptp(samples) > 0):
                raise ValueError(f"{trace.channel} of template {self.name} is flat, has gaps, or is too short or long")
        if self.end - self.first > self.processing.count(LONGEST_SPAN_S):
            raise ValueError(f"the traces of template {self.name} span more than {LONGEST_SPAN_S:g} s")

    @property
    def first(self) -> int:
        """The index of its first sample, on its processing's grid."""
        return self.processing.index(min(trace.start_ns for trace in self.traces))

    @property
    def end(self) -> int:
        """The index after its last."""
        return max(self.processing.index(trace.start_ns) + len(trace.data) // 4 for trace in self.traces)

    @property
    def place(self) -> tuple[float, float, float]:
        return self.latitude, self.longitude, self.depth_km

    @property
    def channels(self) -> list[str]:
        return sorted({trace.channel for trace in self.traces})

    @property
    def stations(self) -> list[str]:
        return sorted({station_of(trace.channel) for trace in self.traces})


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def names(self) -> list[str]:
        files = os.listdir(self.folder) if self.folder.is_dir() else []
        return sorted(unquote(file.removesuffix(_SUFFIX)) for file in files if file.endswith(_SUFFIX))

    def changed_ns(self) -> int:
        """When a template was last saved or removed."""
        return self.folder.stat().st_mtime_ns if self.folder.is_dir() else 0

    def __contains__(self, name: str) -> bool:
        return len(name.encode(errors="replace")) <= LONGEST_NAME and self.path(name).is_file()

    def __iter__(self) -> Iterator[Template]:
        """One that cannot be read is logged, and the others follow."""
        for name in self.names():
            try:
                yield self.load(name)
            except OrblineError as error:
                log.warning("%s", error)

    def load(self, name: str) -> Template:
        if name not in self:
            raise OrblineError(f"there is no template {name}; `orbline templates list` names them")
        content = (path := self.path(name)).read_bytes()
        if content[:1] != _VERSION:
            raise OrblineError(f"{path} is no template of this release; remove it, or upgrade Orbline")
        try:
            return msgspec.structs.replace(msgspec.msgpack.decode(content[1:], type=Template), name=name)
        except (msgspec.DecodeError, ValueError) as error:
            raise OrblineError(f"{path} is damaged ({error}); remove it and build it again") from None

    def save(self, template: Template) -> None:
        write_atomically(self.path(template.name), _VERSION + msgspec.msgpack.encode(template))

    def remove(self, name: str) -> None:
        self.path(name).unlink(missing_ok=True)

    def path(self, name: str) -> Path:
        return self.folder / (quote(name, safe="", errors="replace") + _SUFFIX)


def own_store(run: RunDir) -> Store:
    """What the operator has built or imported."""
    return Store(run.root / "templates")


def learned_store(run: RunDir) -> Store:
    """What the match service has made of the events that it saw."""
    return Store(run.root / "templates" / "learned")


def find_template(run: RunDir, name: str) -> Template:
    own = own_store(run)
    return (own if name in own else learned_store(run)).load(name)
