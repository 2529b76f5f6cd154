"""Runs the scanning jobs of `orbline match` on processed samples, and prints JSON as eqcorrscan_peer.py does."""

import argparse
import json
import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orbline.packets import Match
from orbline.processing import Processing
from orbline.services.match import jobs
from orbline.services.match.decluster import passes
from orbline.services.match.runners import open_runner
from orbline.services.match.settings import MatchSettings
from orbline.templates import Store, Template
from orbline.times import to_ns


class Detection(NamedTuple):
    """As EQcorrscan gives it."""

    template: str
    time_ns: int
    """Of the first sample of the earliest trace."""
    total: float


class Samples:
    """A folder of CHANNEL.npy, in the place of both a job's waveforms and their processing."""

    def __init__(self, folder: Path, processing: Processing, first: int, repeats: int = 1) -> None:
        self._folder, self.processing, self._first, self._repeats = folder, processing, first, repeats
        self.fetch, self.dropped = self, Counter[str]()

    def get(self, channels: Sequence[str], first: int, end: int) -> dict[str, np.ndarray]:
        found = {}
        for channel in channels:
            stored = np.load(self._folder / f"{channel}.npy", mmap_mode="r")
            found[channel] = out = np.full(end - first, np.nan, np.float32)
            for start in range(self._first, self._first + self._repeats * len(stored), len(stored)):
                if (low := max(first, start)) < (high := min(end, start + len(stored))):
                    out[low - first : high - first] = stored[low - start : high - start]
        return found


def detections(matches: Iterable[Match], templates: Sequence[Template], settings: MatchSettings) -> list[Detection]:
    delays_ns = {each.name: each.processing.time_ns(each.first) - each.time_ns for each in templates}
    passing = (match for match in matches if passes(match, settings))
    return [Detection(match.template, match.time_ns + delays_ns[match.template], match.total) for match in passing]


def scan(templates: Sequence[Template], data: Any, start_ns: int, hours: float, cores: int) -> list[Detection]:
    """In jobs of up to an hour."""
    settings, count = MatchSettings(), max(math.ceil(hours), cores)
    edges = [start_ns + to_ns(3600 * hours * number / count) for number in range(count + 1)]
    processed, jobs.Processed = jobs.Processed, lambda samples, *_: samples
    try:
        with open_runner(cores, None) as runner:
            work = (jobs.ScanJob(span, templates, settings, data) for span in pairwise(edges))
            matches = [match for result in runner.map(jobs.scan_job, work) for match in result.matches]
    finally:
        jobs.Processed = processed
    return detections(matches, templates, settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("templates", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--processed-from", type=int, required=True, metavar="NS")
    parser.add_argument("--hours", type=float, required=True)
    parser.add_argument("--repeats", type=int, default=1, help="scan the samples this often, end to end")
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args()
    templates, start_ns = list(Store(options.templates)), options.processed_from
    processing = templates[0].processing
    data, began = Samples(options.data, processing, processing.index(start_ns), options.repeats), time.perf_counter()
    found = scan(templates, data, start_ns, options.hours * options.repeats, options.cores)
    print(json.dumps({"seconds": time.perf_counter() - began, "detections": found}))


if __name__ == "__main__":
    main()
