"""Turns ObsPy's instrument responses into the small tables of orbline.stations."""

import contextlib
import copy
import hashlib
import math
import os
import pickle
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from orbline.stations import Response

Motion = Literal["D", "V", "A"]

_POINTS = 150
_OVERSAMPLING = 8  # The phase is unwrapped on a finer grid than is kept, because filter delays turn it quickly.
_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_MOTIONS: dict[str, Motion] = {"": "D", "/S": "V", "/S2": "A", "/S/S": "A"}


def ground_unit(name: str | None) -> tuple[Motion, float] | None:
    """What a unit such as "nm/s" measures, and its size in metres. None if it is not ground motion."""
    text = (name or "").upper().split(" - ")[0].replace("\N{GREEK CAPITAL LETTER MU}", "U")
    text = re.sub(r"[\s()*^]", "", text.replace("\N{SUPERSCRIPT TWO}", "2"))
    text = re.sub("SEC(OND)?S?", "S", re.sub("MET(ER|RE)S?", "M", text))
    if text == "G":
        return "A", 9.80665
    length, slash, per = {"GAL": "CM/S2"}.get(text, text).partition("/")
    if length in _METRES and slash + per in _MOTIONS:
        return _MOTIONS[slash + per], _METRES[length]
    return None


class Evaluator:
    """Evaluates each distinct response once, and notes the channels whose responses are in doubt."""

    def __init__(self) -> None:
        self.unevaluated: list[str] = []
        """Channels without stages that can be evaluated, for which the gain alone is used."""
        self.inconsistent: list[str] = []
        """Channels whose stages and stated sensitivity differ by more than a fifth."""
        self._known: dict[tuple[bytes, float | None], Response | None] = {}

    def __call__(self, channel: str, response: Any, rate_hz: float | None) -> Response | None:
        if response is None:
            return None
        key = (hashlib.sha256(pickle.dumps(response)).digest(), rate_hz)
        if key not in self._known:
            gain = _gain_alone(response)
            self._known[key] = _full(response, rate_hz, gain) or gain
        result = self._known[key]
        if result is not None and not result.frequencies_hz:
            self.unevaluated.append(channel)
        elif result is not None and not 0.8 < abs(result.at(np.array([result.gain_hz]))[0] / result.gain) < 1.25:
            self.inconsistent.append(channel)
        return result


def _gain_alone(response: Any) -> Response | None:
    stated, stages = response.instrument_sensitivity, response.response_stages
    if stated is not None and stated.value:
        unit = ground_unit(stated.input_units or (stages[0].input_units if stages else None))
        gain, gain_hz = stated.value, stated.frequency
    elif stages and all(stage.stage_gain for stage in stages):
        unit = ground_unit(stages[0].input_units)
        gain, gain_hz = math.prod(stage.stage_gain for stage in stages), stages[0].stage_gain_frequency
    else:
        return None
    if unit is None or not math.isfinite(gain):
        return None
    return Response(unit[0], float(gain) / unit[1], float(gain_hz or 1.0))


def _full(response: Any, rate_hz: float | None, stated: Response | None) -> Response | None:
    stages = response.response_stages
    if not stages:
        return None
    unit = ground_unit(stages[0].input_units or getattr(response.instrument_sensitivity, "input_units", None))
    if unit is None:
        return None
    motion, metres = unit
    # ObsPy scales some spellings of a unit and not others, so it is shown one that it leaves alone.
    plain = copy.copy(response)
    plain.response_stages = [copy.copy(stages[0]), *stages[1:]]
    plain.response_stages[0].input_units = "M/S"
    nyquist_hz = (rate_hz or 200.0) / 2
    frequencies = np.geomspace(min(0.005, nyquist_hz / 1000), nyquist_hz, (_POINTS - 1) * _OVERSAMPLING + 1)
    try:
        with _silence():
            values = plain.get_evalresp_response_for_frequencies(frequencies, output="VEL") / metres
    except Exception:  # Faulty stages raise anything from IndexError to a bare Exception.
        return None
    amplitudes = np.abs(values)
    if not np.isfinite(amplitudes).all() or not amplitudes.any():
        return None
    if stated is None or stated.motion != motion:
        gain_hz = min(1.0, nyquist_hz / 4)
        stated = Response(motion, float(np.interp(gain_hz, frequencies, amplitudes)), gain_hz)
    kept = slice(None, None, _OVERSAMPLING)
    return Response(
        motion,
        stated.gain,
        stated.gain_hz,
        tuple(frequencies[kept].tolist()),
        tuple(np.log(np.maximum(amplitudes, amplitudes.max() * 1e-12))[kept].tolist()),
        tuple(np.unwrap(np.angle(values))[kept].tolist()),
    )


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """evalresp prints its complaints from C, several lines a channel and without the channel's name."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as null, warnings.catch_warnings(action="ignore"):
            os.dup2(null.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
