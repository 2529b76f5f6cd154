"""Picks as NonLinLoc's observations, the format NLLOC_OBS."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from orbline.bulletin import OWN_EVENT
from orbline.channels import codes, station_of
from orbline.packets import Arrival
from orbline.times import to_datetime

from .notes import Notes

_UNCERTAINTY_S = 0.1
_FIRST_MOTION = {1: "U", -1: "D", 0: "?"}
_NO_CODA_AMPLITUDE_OR_PERIOD = "-1.00e+00 -1.00e+00 -1.00e+00"


def shared_codes(stations: Iterable[str]) -> set[str]:
    """The station codes that several networks use, of these NET.STA."""
    uses = Counter(name.partition(".")[2] for name in set(stations) if not name.startswith("."))
    return {code for code, count in uses.items() if count > 1}


def observations(evid: int, arrivals: Sequence[Arrival], shared: set[str], notes: Notes) -> str:
    """With the blank line that ends an event."""
    return "".join([f"PUBLIC_ID {OWN_EVENT}{evid}\n", *(_line(each, shared, notes) for each in arrivals), "\n"])


def _line(arrival: Arrival, shared: set[str], notes: Notes) -> str:
    pick = arrival.pick
    network, label, _, code = codes(pick.channel)
    if network and label in shared:
        label = f"{network}_{label}"
        notes.add("labelled as NET_STA the picks at stations whose code is in several networks", label)
    given = (each for each in (arrival.uncertainty_s, pick.uncertainty_s) if each and 0 < each < math.inf)
    if (error_s := next(given, None)) is None:
        notes.add(f"gave {_UNCERTAINTY_S} s to picks without an uncertainty", station_of(pick.channel).lstrip("."))
    moment = to_datetime((pick.time_ns + 50_000) // 100_000 * 100_000)
    names = f"{_word(label):6} ?    {_word(code):4} ? {_word(arrival.phase):6} {_FIRST_MOTION[pick.polarity]}"
    time = f"{moment:%Y%m%d %H%M} {moment.second + moment.microsecond / 1e6:7.4f}"
    return (
        f"{names} {time} GAU {error_s or _UNCERTAINTY_S:9.2e} {_NO_CODA_AMPLITUDE_OR_PERIOD} {arrival.defining:9.2e}\n"
    )


def _word(text: str) -> str:
    """Spaces part the fields, and # or ! would start a comment or end the event."""
    return re.sub(r"[^$-~]", "_", text) or "?"
