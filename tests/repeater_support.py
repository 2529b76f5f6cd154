"""Simulated recordings of sources that repeat, on four stations 2 km apart."""

import numpy as np

from orbline import db
from orbline.packets import Waveform
from orbline.packing import pack
from orbline.rundir import RunDir
from orbline.services.repeaters.engine import Repeaters
from orbline.services.repeaters.reading import read_triggers
from orbline.services.repeaters.settings import RepeaterSettings
from orbline.stations import Epoch, Stations
from orbline.times import NS

START_NS, RATE_HZ = 1_600_000_000 * NS, 100
CHANNELS = [f"XX.S{number}..EHZ" for number in range(4)]
PLACES = [(46 + 0.018 * number, 8.0) for number in range(4)]
STATIONS = Stations(Epoch(channel, *place, 0.0) for channel, place in zip(CHANNELS, PLACES, strict=True))
SECONDS = np.arange(9 * RATE_HZ) / RATE_HZ


def at(seconds):
    return START_NS + round(seconds * NS)


def quake(source, size=300.0):
    """Its own scattered waves at each station, 0.3 s later from one to the next."""
    rows = np.random.default_rng(source).normal(size=(len(CHANNELS), len(SECONDS))) * np.exp(-SECONDS / 2.5)
    return size * np.array([np.pad(row, (30 * n, 90 - 30 * n)) for n, row in enumerate(rows)])


def everywhere(shape):
    return np.outer([1.0, 0.7, -1.3, 0.9], shape)


def recording(signals, seconds=None, stations=4):
    """`signals` holds the rows that are added to the noise, by the second at which they start."""
    samples = np.random.default_rng(99).normal(0, 10, (len(CHANNELS), round((seconds or max(signals) + 30) * RATE_HZ)))
    for second, rows in signals.items():
        part = samples[:, round(second * RATE_HZ) :][:, : rows.shape[1]]
        part += rows[:, : part.shape[1]]
    rows = np.rint(samples[:stations]).astype(np.int32)
    return [Waveform.of(channel, START_NS, RATE_HZ, row) for channel, row in zip(CHANNELS, rows, strict=False)]


def write(path, packets):
    path.write_bytes(b"".join(record for packet in packets for record in pack(packet)))
    return path


def new_run(folder):
    run = RunDir.create(folder)
    rows = [f"XX,S{number},{latitude},{longitude},0" for number, (latitude, longitude) in enumerate(PLACES)]
    (run.root / "stations.csv").write_text("\n".join(["network,station,latitude,longitude,elevation_m", *rows]))
    (run.root / "velocity.csv").write_text("depth_km,vp,vs\n0,6,3.5\n")
    (run.pf / "network.pf").write_text("inventory stations.csv\nvelocity velocity.csv\n")
    return run


def engine_of(database, packets, **settings):
    channels = [packet.channel for packet in packets]
    return Repeaters(RepeaterSettings(**settings), STATIONS, database, lambda *_: packets, lambda *_: channels)


def scan(database, packets, start_s=0, end_s=None, **settings):
    engine = engine_of(database, packets, **settings)
    engine.scan(at(start_s), packets[0].end_ns if end_s is None else at(end_s))
    return engine


def fates(database):
    """By the nearest second: the family, or else why it is junk, or else the state."""
    database = db.open_database(database) if isinstance(database, RunDir) else database
    return {
        round((each.time_ns - START_NS) / NS): each.family_id if each.state == "repeater" else each.reason or each.state
        for each in read_triggers(database)
    }
