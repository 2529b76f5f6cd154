"""What a new trigger costs with 50,000 simulated repeaters stored, beside ObsPy's correlation of the same pairs.

Usage: python benchmarks/repeaters.py

The store is as hard as the defaults allow: every trigger has 12 stations, the orphans are at their limit, and each
family nearly matches nine others, so that as many members are compared as can be. The time runs from raw samples to the
commit. REDPy cannot be installed from the package index. The status is 1 if a trigger is too slow.
"""

import gc
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from commands import Failure, in_scratch_folder
from obspy.signal.cross_correlation import correlate
from threadpoolctl import threadpool_limits

from orbline import db
from orbline.packets import Waveform
from orbline.processing import process
from orbline.rundir import RunDir
from orbline.services.repeaters.engine import Repeaters
from orbline.services.repeaters.ledger import open_ledger
from orbline.services.repeaters.likeness import Likeness
from orbline.services.repeaters.model import ORPHAN, REPEATER, Record, Trigger
from orbline.services.repeaters.reading import read_triggers
from orbline.services.repeaters.settings import RepeaterSettings
from orbline.stations import Stations
from orbline.times import LATEST_NS, NS

FAMILIES, MEMBERS, RELATED, TRIALS, LIMIT_S = 500, 100, 10, 60, 0.2
SETTINGS = RepeaterSettings()
SHAPE, RATE_HZ = SETTINGS.shape, SETTINGS.samprate
CHANNELS = [f"XX.S{number:02}..EHZ" for number in range(SETTINGS.max_stations)]
START_NS, STEP_NS = 1_600_000_000 * NS, 100 * NS
_SHARED_POWER, _NOISE, _RAW_S, _ONSET_S = 0.48, 0.03, 90, 50
_COMPARED_FAMILIES = 6
rng = np.random.default_rng(1)


def burst() -> np.ndarray:
    """Raw samples of every channel, from the onset on."""
    seconds = np.arange(12 * RATE_HZ) / RATE_HZ
    return rng.normal(size=(len(CHANNELS), len(seconds))) * np.exp(-seconds / 6)


def recording(source: np.ndarray, onset_ns: int) -> list[Waveform]:
    samples = rng.normal(0, _NOISE, (len(CHANNELS), round(_RAW_S * RATE_HZ)))
    samples[:, round(_ONSET_S * RATE_HZ) :][:, : source.shape[1]] += source
    return [Waveform.of(c, onset_ns - _ONSET_S * NS, RATE_HZ, row) for c, row in zip(CHANNELS, samples, strict=True)]


def stretches(source: np.ndarray) -> np.ndarray:
    first = SHAPE.processing.index(START_NS) - SHAPE.onset
    return np.array([process([p], SHAPE.processing, first, first + SHAPE.width) for p in recording(source, START_NS)])


def trigger(time_ns: int, clean: np.ndarray) -> Trigger:
    every = np.ones(len(CHANNELS))
    record = Record.of(SHAPE, CHANNELS, clean + rng.normal(0, _NOISE, clean.shape), every > 0, _NOISE * every)
    return Trigger(time_ns, ("XX.S00",), 10.0, 0.0, 1.0, record)


def fill(database: sa.Engine, sources: Sequence[np.ndarray]) -> int:
    """Gives a time after all that is stored. The families take turns, and all pairs within each are stored."""
    for number, source in enumerate(sources):
        times_ns, clean = [START_NS + (k * FAMILIES + number) * STEP_NS for k in range(MEMBERS)], stretches(source)
        with open_ledger(database) as ledger:
            family_id = ledger.add_family(times_ns[0])
            for k, time_ns in enumerate(times_ns):
                ledger.add(trigger(time_ns, clean), REPEATER, 0)
                ledger.add_pairs(time_ns, [Likeness(other_ns, rng.uniform(0.9, 1), 0.0) for other_ns in times_ns[:k]])
            ledger.change(times_ns, family_id=family_id, offset_s=0.0)
            # In one family in ten, the next member makes OPTICS choose the core anew.
            ledger.change_family(family_id, members=MEMBERS, members_at_core=MEMBERS - number % 10)
    end = FAMILIES * MEMBERS + SETTINGS.orphans.most
    with open_ledger(database) as ledger:
        for step in range(FAMILIES * MEMBERS, end):
            ledger.add(trigger(START_NS + step * STEP_NS, stretches(burst())), ORPHAN, LATEST_NS - 1)
    return START_NS + end * STEP_NS


def obspy_seconds(triggers: int) -> float:
    """For that many stored triggers, from a tenth of them."""
    windows = stretches(burst())[:, SHAPE.window]
    began = time.perf_counter()
    for _ in range(triggers // 10):
        for window in windows:
            correlate(window, windows[0], SHAPE.shift, method="fft").max()
    return 10 * (time.perf_counter() - began)


def main(folder: Path) -> None:
    shared = [burst() for _ in range(FAMILIES // RELATED)]
    sources = [
        _SHARED_POWER**0.5 * shared[n // RELATED] + (1 - _SHARED_POWER) ** 0.5 * burst() for n in range(FAMILIES)
    ]
    database = db.open_database(RunDir(folder), "store.sqlite")
    now_ns, packets = fill(database, sources), list[Waveform]()
    engine = Repeaters(SETTINGS, Stations([]), database, lambda *_: packets, lambda *_: CHANNELS)
    seconds: dict[str, list[float]] = {"the first, which loads the store": [], "a member": [], "an orphan": []}
    for trial in range(1 + TRIALS):
        now_ns += STEP_NS
        number = int(rng.integers(FAMILIES)) if trial % 3 != 2 else None
        packets[:] = recording(burst() if number is None else sources[number], now_ns)
        began = time.perf_counter()
        engine.scan(now_ns - 5 * NS, now_ns + 5 * NS)
        seconds[list(seconds)[trial and 1 + (number is None)]].append(time.perf_counter() - began)
        found = [each.family_id for each in read_triggers(database, now_ns - 5 * NS)]
        if found != [None if number is None else number + 1]:
            raise Failure(f"a trigger of family {number and number + 1} was sorted into {found}")
    megabytes = (folder / "store.sqlite").stat().st_size / 1e6
    print(f"{FAMILIES * MEMBERS:,} repeaters in {FAMILIES} families, {len(CHANNELS)} stations, {megabytes:,.0f} MB")
    print(f"{'new trigger':36}{'median s':>10}{'worst s':>10}")
    for name, own in seconds.items():
        print(f"{name:36}{statistics.median(own):10.3f}{max(own):10.3f}")
    compared = FAMILIES + SETTINGS.orphans.most + _COMPARED_FAMILIES * MEMBERS
    print(f"{f'ObsPy, correlating {compared:,} triggers':36}{obspy_seconds(compared):10.3f}")
    sys.exit(max(*seconds["a member"], *seconds["an orphan"]) >= LIMIT_S)


if __name__ == "__main__":
    gc.freeze()  # This and the one thread are as in the live task.
    with threadpool_limits(1):
        in_scratch_folder(main)
