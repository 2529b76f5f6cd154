"""Plants families, single events, spikes and calibration pulses in an hour of real noise, and writes the truth.

The noise is from before the Ridgecrest sequence, and the parents are unlike earthquakes of that sequence. A copy is its
parent scaled, and delayed at each station by a known amount that is no whole number of samples.

    waveforms/, stations.xml, velocity.csv   as in any data set
    catalogue.csv, picks.csv                 the earthquakes, with slightly wrong origins and picks
    catalogue_with_junk.csv                  also a false event for each pulse; picks.csv has their picks too
    truth.csv                                every earthquake and pulse at its first arrival; family 0 is none
    arrivals.csv                             the arrivals without errors
"""

import argparse
import csv
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy
from commands import Failure, real_data
from planted_sources import LENGTH, RATE_HZ, STATIONS, Parent, band_rms, quiet_noise, unlike_parents

from orbline import geo
from orbline.times import iso, to_ns

FAMILY_SIZES = (18, 14, 11, 9, 7, 6)
SINGLES = 12
START_NS = obspy.UTCDateTime("2019-07-04T12:00:00").ns
SLOT_S = 30
SNR = (4.0, 80.0)
"""The range of an earthquake's RMS over that of the noise, at the median station."""
_PULSE_SNR = (200.0, 2000.0)
_DELAY_S, _ORIGIN_ERROR_S, _PLACE_ERROR_KM = 0.015, 0.1, 0.5
_PICK_ERROR_S, _PICKED_SHARE = {"P": 0.03, "S": 0.06}, 0.9
PULSES = {
    "spike": np.ones(1),
    "wide spike": np.array([0.4, 1.0, -0.8, 0.6, -0.3]),
    "step": np.ones(1),
    "box car": np.ones(round(4 * RATE_HZ)),
    "sine burst": np.sin(2 * np.pi * 5 * np.arange(10 * RATE_HZ) / RATE_HZ),
}
"""A step is the running sum of its shape. Each comes 5 times on all stations, and 3 times on the nearest alone."""


class Planted(NamedTuple):
    event_id: str
    kind: str
    """"member", "single", or one of PULSES with " on one" or " on all"."""
    family: int
    snr: float
    arrivals_ns: dict[tuple[str, str], int]
    """By NET.STA and phase."""
    listed: tuple[int, float, float, float, float]
    """The time, latitude, longitude, depth and magnitude that the catalogue gives."""

    @property
    def time_ns(self) -> int:
        return min(self.arrivals_ns.values())

    @property
    def junk(self) -> bool:
        return self.kind not in ("member", "single")


def plant(folder: Path, seed: int = 0, stations: int = len(STATIONS)) -> list[Planted]:
    """Writes the data set for the nearest stations. Returns the truth, in time order."""
    source, rng = real_data("waveforms/ridgecrest_20190704"), np.random.default_rng(seed)
    names = STATIONS[:stations]
    parents = unlike_parents(source, len(FAMILY_SIZES) + SINGLES, rng)
    plan: list[tuple[str, int, Parent]] = [("single", 0, parent) for parent in parents[len(FAMILY_SIZES) :]]
    plan += [("member", n + 1, parents[n]) for n, size in enumerate(FAMILY_SIZES) for _ in range(size)]
    plan += [(f"{kind} on {where}", 0, parents[0]) for kind in PULSES for where in ("all",) * 5 + ("one",) * 3]
    samples = quiet_noise(source, names, round((len(plan) + 3) * SLOT_S * RATE_HZ), rng)
    noise = {channel: band_rms(each) for channel, each in samples.items()}
    truth = []
    for slot, (kind, family, parent) in enumerate(plan[index] for index in rng.permutation(len(plan))):
        time_s, name = (slot + 2) * SLOT_S + rng.uniform(-2, 2), f"p{slot + 1:03}"
        if kind in ("member", "single"):
            truth.append(Planted(name, kind, family, *_add_copy(samples, noise, parent, time_s, rng)))
        else:
            truth.append(Planted(name, kind, family, *_add_pulse(samples, noise, kind, parent, time_s, rng)))
    _write_recordings(folder, source, samples)
    _write_tables(folder, truth, rng)
    return truth


def _add_copy(
    samples: dict[str, np.ndarray], noise: Mapping[str, float], parent: Parent, time_s: float, rng: np.random.Generator
) -> tuple:
    snr = _log_uniform(SNR, rng)
    scale = snr / np.median([parent.rms[channel] / noise[channel] for channel in samples if channel.endswith("Z")])
    delays_s = {station: rng.normal(0, _DELAY_S) for station in sorted({_station(channel) for channel in samples})}
    for channel, own in samples.items():
        first, fraction = divmod((time_s + delays_s[_station(channel)] + parent.starts_s[channel]) * RATE_HZ, 1)
        ramp = np.exp(-2j * np.pi * np.fft.rfftfreq(LENGTH) * fraction)
        own[int(first) :][:LENGTH] += scale * np.fft.irfft(np.fft.rfft(parent.samples[channel]) * ramp, LENGTH)
    arrivals = {
        (station, phase): START_NS + to_ns(time_s + delays_s[station] + travel_s)
        for (station, phase), travel_s in parent.travel_s.items()
        if station in delays_s
    }
    return snr, arrivals, _listed(parent, time_s, parent.event.magnitude + np.log10(scale), rng)


def _add_pulse(
    samples: dict[str, np.ndarray],
    noise: Mapping[str, float],
    kind: str,
    parent: Parent,
    time_s: float,
    rng: np.random.Generator,
) -> tuple:
    """Its false event is put at the parent's place, early enough for a P wave to be the pulse."""
    (shape, _, where), snr, first = kind.rpartition(" on "), _log_uniform(_PULSE_SNR, rng), round(time_s * RATE_HZ)
    arrivals = {}
    for channel, own in samples.items():
        if where == "all" or _station(channel) == STATIONS[0]:
            own[first:][: len(PULSES[shape])] += snr * noise[channel] * PULSES[shape]
            own[first + 1 :] += snr * noise[channel] if shape == "step" else 0
            arrivals[_station(channel), "P"] = START_NS + to_ns(first / RATE_HZ)
    return snr, arrivals, _listed(parent, time_s - min(parent.travel_s.values()), 1.0, rng)


def _listed(parent: Parent, time_s: float, magnitude: float, rng: np.random.Generator) -> tuple:
    east_km, north_km, down_km = rng.normal(0, _PLACE_ERROR_KM, 3)
    place = geo.shifted(parent.event.latitude, parent.event.longitude, east_km, north_km)
    time_ns = START_NS + to_ns(round(time_s + rng.normal(0, _ORIGIN_ERROR_S), 3))
    depth_km = max(parent.event.depth_km + down_km, 0)
    return time_ns, round(place[0], 5), round(place[1], 5), round(depth_km, 2), round(magnitude, 2)


def _log_uniform(bounds: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(bounds))))


def _station(channel: str) -> str:
    return channel.rsplit(".", 2)[0]


def _write_recordings(folder: Path, source: Path, samples: Mapping[str, np.ndarray]) -> None:
    (folder / "waveforms").mkdir(parents=True)
    for channel, own in samples.items():
        header = {"starttime": obspy.UTCDateTime(ns=START_NS), "sampling_rate": RATE_HZ}
        trace = obspy.Trace(np.round(own).astype(np.int32), header)
        trace.id = channel
        trace.write(str(folder / "waveforms" / f"{channel}.mseed"), "MSEED", encoding="STEIM2", reclen=512)
    inventory, names = obspy.read_inventory(source / "stations.xml"), {_station(channel) for channel in samples}
    for network in inventory:
        network.stations = [station for station in network if f"{network.code}.{station.code}" in names]
    inventory.networks = [network for network in inventory if network.stations]
    inventory.write(str(folder / "stations.xml"), "STATIONXML")
    shutil.copyfile(source / "velocity.csv", folder / "velocity.csv")


def _write_tables(folder: Path, truth: Sequence[Planted], rng: np.random.Generator) -> None:
    def write(name: str, heading: str, rows: Iterable[Sequence[object]]) -> None:
        with (folder / name).open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([heading.split(","), *rows])

    for name, with_junk in ("catalogue.csv", False), ("catalogue_with_junk.csv", True):
        rows = [(iso(e.listed[0]), *e.listed[1:], "ML", e.event_id) for e in truth if with_junk or not e.junk]
        write(name, "time,latitude,longitude,depth_km,magnitude,magtype,event_id", rows)
    rows = [(iso(each.time_ns), each.family, each.kind, each.event_id, f"{each.snr:.1f}") for each in truth]
    write("truth.csv", "time,family_id,kind,event_id,snr", rows)
    arrivals = [
        (each.event_id, *station.split("."), phase, time_ns)
        for each in truth
        for (station, phase), time_ns in each.arrivals_ns.items()
    ]
    heading = "event_id,network,station,phase,time"
    write("arrivals.csv", heading, [(*row[:4], obspy.UTCDateTime(ns=row[4])) for row in arrivals])
    picked = [row for row in arrivals if rng.random() < _PICKED_SHARE]
    write("picks.csv", heading, [(*r[:4], iso(r[4] + to_ns(rng.normal(0, _PICK_ERROR_S[r[3]])))) for r in picked])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--stations", type=int, default=len(STATIONS), choices=range(1, len(STATIONS) + 1))
    options = parser.parse_args()
    if options.seed < 0:
        parser.error("--seed must not be negative")
    if options.folder.exists() and (options.folder.is_file() or any(options.folder.iterdir())):
        parser.error(f"{options.folder} is in use; name a new or empty folder")
    try:
        planted = plant(options.folder, options.seed, options.stations)
    except (Failure, OSError) as failure:
        sys.exit(str(failure))
    junk = sum(each.junk for each in planted)
    print(f"{sum(FAMILY_SIZES)} members of {len(FAMILY_SIZES)} families, {SINGLES} single events and {junk} pulses")
