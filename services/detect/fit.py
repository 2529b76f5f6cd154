"""Channel patterns that fit a set of stations."""

import re
from collections import defaultdict

from orbline.channels import codes
from orbline.stations import Stations

LEAST_RATE_HZ = 10.0
_SEISMIC = re.compile(r"[BCDEFGHS][HLNP].|.?[ZNE12]")
"""SEED's band codes from 10 Hz up, on seismometers, accelerometers and geophones; or an older, short code."""


def is_seismic(channel: str, rate_hz: float | None = None) -> bool:
    return bool(_SEISMIC.fullmatch(codes(channel).channel)) and (rate_hz or LEAST_RATE_HZ) >= LEAST_RATE_HZ


def fit_patterns(stations: Stations, vertical: bool) -> list[str]:
    """One pattern per kind of sensor. Empty where the station file lists no such channels."""
    letters = defaultdict(set)
    for epoch in stations.epochs:
        code = codes(epoch.channel).channel
        moves = epoch.response is not None and (epoch.rate_hz or 0) >= LEAST_RATE_HZ and len(code) == 3
        wanted = stations.is_vertical(epoch.channel) if vertical else code[-1:] in "NE12"
        if (moves or is_seismic(epoch.channel, epoch.rate_hz)) and wanted and code.isalnum():
            letters[code[:-1]].add(code[-1])
    return [f".*_{kind}{_one_of(found)}(_.*)?" for kind, found in sorted(letters.items())]


def _one_of(letters: set[str]) -> str:
    return f"[{''.join(sorted(letters))}]" if len(letters) > 1 else min(letters)
