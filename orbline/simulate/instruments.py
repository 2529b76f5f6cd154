"""The simulated sensors. The same poles and zeros shape the waveforms and go into the StationXML."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

Kind = Literal["broadband", "short-period", "accelerometer", "borehole"]

FULL_SCALE_COUNTS = 2**23
COUNTS_PER_VOLT = FULL_SCALE_COUNTS / 20
GAIN_HZ = 5.0


def _pendulum(natural_hz: float, damping: float) -> tuple[complex, complex]:
    pole = 2 * math.pi * natural_hz * complex(-damping, math.sqrt(1 - damping**2))
    return pole, pole.conjugate()


@dataclass(frozen=True)
class Instrument:
    description: str
    code: str
    """The first two letters of its channels."""
    unit: Literal["M/S", "M/S**2"]
    volts_per_unit: float
    zeros: tuple[complex, ...]
    sensor_poles: tuple[complex, ...]
    self_noise_counts: float

    def poles(self, rate_hz: float) -> tuple[complex, ...]:
        """The sensor's, and those of a causal anti-alias filter, which puts no ringing ahead of an onset."""
        corner = 2 * math.pi * 0.36 * rate_hz
        return (*self.sensor_poles, *(corner * cmath.exp(1j * math.pi * (2 * k + 7) / 12) for k in range(6)))

    def normalisation(self, rate_hz: float) -> float:
        return float(1 / abs(self._shape(np.array([GAIN_HZ]), rate_hz)[0]))

    def counts_per_velocity(self, frequencies_hz: np.ndarray, rate_hz: float) -> np.ndarray:
        gain = self.normalisation(rate_hz) * self.volts_per_unit * COUNTS_PER_VOLT
        response = gain * self._shape(frequencies_hz, rate_hz)
        return response if self.unit == "M/S" else response * 2j * np.pi * frequencies_hz

    def _shape(self, frequencies_hz: np.ndarray, rate_hz: float) -> np.ndarray:
        s = 2j * np.pi * frequencies_hz
        return np.polyval(np.atleast_1d(np.poly(self.zeros)), s) / np.polyval(np.poly(self.poles(rate_hz)), s)


INSTRUMENTS: dict[Kind, Instrument] = {
    "broadband": Instrument("120 s seismometer", "HH", "M/S", 1500.0, (0j, 0j), _pendulum(1 / 120, 0.707), 1.0),
    "short-period": Instrument("1 Hz seismometer", "EH", "M/S", 2700.0, (0j, 0j), _pendulum(1.0, 0.707), 1.5),
    "accelerometer": Instrument("2 g accelerometer", "HN", "M/S**2", 10 / 9.80665, (), _pendulum(200.0, 0.707), 4.0),
    "borehole": Instrument("2 Hz borehole geophone", "EH", "M/S", 3000.0, (0j, 0j), _pendulum(2.0, 0.707), 1.5),
}


def wood_anderson_mm_per_velocity(frequencies_hz: np.ndarray) -> np.ndarray:
    """Gain 2080, period 0.8 s and damping 0.7 (Uhrhammer and Collins, 1990)."""
    s = 2j * np.pi * frequencies_hz
    first, second = _pendulum(1 / 0.8, 0.7)
    return 1000 * 2080 * s / ((s - first) * (s - second))
