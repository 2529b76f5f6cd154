"""What one simulated station records: noise, earthquakes and plane waves, in counts.

A phase is a spike followed by random scattered arrivals, shaped by a Brune source, causal
attenuation and the instrument. Arrays of ground motion have the rows up, north and east.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from orbline import geo
from orbline.simulate.instruments import FULL_SCALE_COUNTS, Instrument, wood_anderson_mm_per_velocity
from orbline.simulate.scenario import Earthquake, PlaneWave, Scenario, Station
from orbline.times import NS

_BLOCK = 16384
_SITE_SCATTER_ML, _PATH_SCATTER_ML = 0.08, 0.06
_INVISIBLE_MM = 2e-5
"""A Wood-Anderson amplitude far below any site's noise."""
_SITE, _NOISE, _QUAKE, _WAVE = range(4)


def hutton_boore_mm(magnitude: float, hypocentral_km: float) -> float:
    """The zero-to-peak Wood-Anderson amplitude of an ML (Hutton and Boore, 1987)."""
    return 10 ** (magnitude - 1.11 * math.log10(hypocentral_km / 100) - 0.00189 * (hypocentral_km - 100) - 3.0)


class Recorder:
    def __init__(self, scenario: Scenario, station: Station) -> None:
        self._scenario, self._station, self._rate_hz = scenario, station, scenario.rate_hz
        rng = self._rng(_SITE)
        buried = station.kind == "borehole"
        self._site_ml = rng.normal(0, _SITE_SCATTER_ML)
        self._kappa_s = rng.uniform(0.012, 0.035) * (0.5 if buried else 1.0)
        self._offsets = rng.normal(0, 600, (3, 1))
        self._noise = self._noise_spectrum(rng, 0.3 if buried else 1.0)
        azimuths = [math.radians(component.azimuth_deg) for component in scenario.components(station)[1:]]
        self._axes = np.array([(1.0, 0.0, 0.0), *((0.0, math.cos(a), math.sin(a)) for a in azimuths)])

    def blocks(self) -> Iterator[np.ndarray]:
        """The record in consecutive blocks, with a row for each of the scenario's components."""
        scenario, station = self._scenario, self._station
        coming: list[tuple[int, Callable[[float], np.ndarray | None]]] = [
            (scenario.arrival_ns(event, station, "P"), partial(self._earthquake, event)) for event in scenario.events
        ]
        coming += [(scenario.plane_arrival_ns(w, station), partial(self._plane_wave, w)) for w in scenario.teleseisms]
        coming.sort(key=lambda entry: -entry[0])
        ringing: list[tuple[int, np.ndarray]] = []
        total = round(scenario.seconds * self._rate_hz)
        for first, block in zip(range(0, total, _BLOCK), self._noise_blocks(), strict=False):
            while coming and (onset := (coming[-1][0] - scenario.start_ns) * self._rate_hz / NS) < first + _BLOCK:
                if (signal := coming.pop()[1](onset % 1)) is not None:
                    ringing.append((math.floor(onset), signal))
            for start, signal in ringing:
                part = signal[:, max(first - start, 0) : first + _BLOCK - start]
                block[:, max(start - first, 0) :][:, : part.shape[1]] += part
            ringing = [(start, signal) for start, signal in ringing if start + signal.shape[1] > first + _BLOCK]
            counts = self._axes @ block[:, : total - first] + self._offsets[: len(self._axes)]
            yield np.clip(np.rint(counts), -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS - 1).astype(np.int32)

    def _rng(self, *keys: int) -> np.random.Generator:
        """Draws depend on the seed, the station and their purpose, and on nothing else in the scenario."""
        name = zlib.crc32(self._station.name.encode())
        return np.random.default_rng([self._scenario.seed, name, *(key % 2**64 for key in keys)])

    def _noise_spectrum(self, rng: np.random.Generator, shelter: float) -> np.ndarray:
        """What turns the spectrum of unit white noise into this site's noise in counts."""
        f = np.maximum(np.fft.rfftfreq(2 * _BLOCK, 1 / self._rate_hz), 1e-6)

        def hump(centre_hz: float, width: float) -> np.ndarray:
            return np.exp(-0.5 * (np.log(f / centre_hz) / width) ** 2)

        # Amplitude spectral densities of ground velocity, in m/s per root hertz.
        microseism = 7e-7 * hump(0.16, 0.3) + 8e-8 * hump(0.07, 0.2) + 1.2e-7 * hump(0.25, 0.7)
        site = shelter * 9e-9 * 10 ** rng.normal(0, 0.25) / np.sqrt(1 + (f / 12) ** 2)
        site *= 1 + rng.uniform(0, 3) * hump(rng.uniform(3, 20), 0.25)
        ground = self._station.noise * np.hypot(microseism * 10 ** rng.normal(0, 0.08), site * [[1.0], [1.3], [1.3]])
        response = np.abs(_response(self._station.instrument, 2 * _BLOCK, self._rate_hz))
        return np.hypot(ground * response * math.sqrt(self._rate_hz / 2), self._station.instrument.self_noise_counts)

    def _noise_blocks(self) -> Iterator[np.ndarray]:
        """Independent stretches overlap by half under a sine window, which keeps the power even."""
        rng = self._rng(_NOISE)
        window = np.sin(np.pi * (np.arange(2 * _BLOCK) + 0.5) / (2 * _BLOCK))
        carried = None
        while True:
            white = rng.standard_normal((3, 2 * (_BLOCK + 1))).view(complex) * math.sqrt(_BLOCK)
            stretch = np.fft.irfft(white * self._noise) * window
            if carried is not None:
                yield carried + stretch[:, :_BLOCK]
            carried = stretch[:, _BLOCK:]

    def _earthquake(self, event: Earthquake, onset: float) -> np.ndarray | None:
        """Counts from the sample before P, which comes `onset` of a sample later."""
        station, rate_hz = self._station, self._rate_hz
        rng = self._rng(_QUAKE, event.time_ns)
        ends = event.latitude, event.longitude, station.latitude, station.longitude
        epicentral_km = geo.distance_km(*ends)
        range_km = max(math.hypot(epicentral_km, event.depth_km - station.depth_km), 1.0)
        wanted_mm = hutton_boore_mm(event.magnitude + self._site_ml + rng.normal(0, _PATH_SCATTER_ML), range_km)
        if wanted_mm < _INVISIBLE_MM:
            return None
        p_s, s_s = ((self._scenario.arrival_ns(event, station, phase) - event.time_ns) / NS for phase in "PS")
        coda_s = min(15 * 10 ** (0.24 * event.magnitude) + s_s, 600.0)
        size = _fft_size((s_s - p_s + coda_s) * rate_hz)
        s_onset = onset + (s_s - p_s) * rate_hz
        after_p, after_s = (np.arange(size) - onset) / rate_hz, (np.arange(size) - s_onset) / rate_hz

        # Slow rock near the surface bends every ray steeply upwards.
        sine = 0.5 * epicentral_km / max(range_km, epicentral_km)
        cosine = math.sqrt(1 - sine**2)
        away = math.radians(geo.azimuth_deg(*ends[2:], *ends[:2]) + 180)
        up, radial = np.array([1.0, 0.0, 0.0]), np.array([0.0, math.cos(away), math.sin(away)])
        transverse = np.array([0.0, -math.sin(away), math.cos(away)])
        lobe = 2 * math.radians(geo.azimuth_deg(*ends) - event.strike_deg)

        # Scattering keeps real nodes from being silent, hence the floors under the radiation pattern.
        p_direct = -math.copysign(0.45 + 0.55 * abs(math.sin(lobe)), math.sin(lobe)) * (cosine * up + sine * radial)
        sh = -math.copysign(0.5 + 0.5 * abs(math.cos(lobe)), math.cos(lobe))
        s_direct = sh * transverse + rng.choice([-0.6, 0.6]) * (cosine * radial - sine * up)
        spread_s = 0.25 + 0.03 * s_s
        p_scatter = _decay(after_p, spread_s) * [[1.6], [0.7], [0.7]] + 0.6 * _decay(after_p, 3 + s_s)
        s_scatter = 1.7 * _decay(after_s, 2 * spread_s) * [[0.4], [1.0], [1.0]]
        # Single scattering: the coda falls off with the time since the origin (Aki and Chouet, 1975).
        lapse = (s_s + 2) / (s_s + 2 + np.maximum(after_s, 0))
        coda = 0.55 * lapse * _decay(after_s, coda_s / 5) * [[0.7], [1.0], [1.0]]

        corner_hz = min(40 * 10 ** (-0.27 * event.magnitude + rng.normal(0, 0.05)), 50.0)
        velocity = (
            self._phase(_arrivals(rng, onset, p_direct, p_scatter, rate_hz), 1.3 * corner_hz, p_s / 500) * 0.2
            + self._phase(_arrivals(rng, s_onset, s_direct, s_scatter, rate_hz), corner_hz, s_s / 600 + 0.005)
            + self._phase(_arrivals(rng, s_onset, np.zeros(3), coda, rate_hz), corner_hz, s_s / 600 + 0.02)
        )
        written_mm = np.fft.irfft(velocity[1:] * wood_anderson_mm_per_velocity(np.fft.rfftfreq(size, 1 / rate_hz)))
        return self._counts(velocity * wanted_mm / math.sqrt(np.abs(written_mm).max(axis=1).prod()))

    def _plane_wave(self, wave: PlaneWave, onset: float) -> np.ndarray:
        """The source's wave train is the same at every station; each site adds a coda of its own."""
        rate_hz, size = self._rate_hz, _fft_size(160 * self._rate_hz)
        seconds = np.arange(size) / rate_hz
        shared = np.random.default_rng([self._scenario.seed, wave.time_ns % 2**64])
        sine = min(wave.slowness_s_km * self._scenario.model.vp[0], 0.9)
        away = math.radians(wave.back_azimuth_deg + 180)
        ray = np.array([[math.sqrt(1 - sine**2)], [sine * math.cos(away)], [sine * math.sin(away)]])
        train = _arrivals(
            shared, 0.0, np.ones(1), (0.5 * _decay(seconds, 4) + 0.1 * _decay(seconds, 25))[None], rate_hz
        )
        local = 0.12 * (_decay(seconds, 30) - _decay(seconds, 2)) * np.ones((3, 1))
        spikes = ray * train + _arrivals(self._rng(_WAVE, wave.time_ns), 0.0, np.zeros(3), local, rate_hz)
        velocity = self._phase(spikes, 1.3, 0.18)
        velocity *= np.exp(-2j * np.pi * np.fft.rfftfreq(size) * onset)
        return self._counts(velocity * wave.peak_m_s * 10**self._site_ml / np.abs(np.fft.irfft(velocity[0])).max())

    def _phase(self, spikes: np.ndarray, corner_hz: float, t_star_s: float) -> np.ndarray:
        """The spectrum of ground velocity, to within a constant."""
        size = spikes.shape[1]
        f = np.fft.rfftfreq(size, 1 / self._rate_hz)
        attenuation = np.exp((t_star_s + self._kappa_s) * self._rate_hz * _log_attenuation(size))
        return np.fft.rfft(spikes) * (1j * f / (1 + 1j * f / corner_hz) ** 2 * attenuation)

    def _counts(self, velocity: np.ndarray) -> np.ndarray:
        size = 2 * (velocity.shape[1] - 1)
        counts = np.fft.irfft(velocity * _response(self._station.instrument, size, self._rate_hz))
        # The fade ends the coda, and removes what the transform wrapped round from before the onset.
        return counts * np.clip(np.linspace(4, -0.2, size), 0, 1) ** 2


def _arrivals(
    rng: np.random.Generator, onset: float, direct: np.ndarray, envelope: np.ndarray, rate_hz: float
) -> np.ndarray:
    """A spike at sample `onset` and scattered arrivals under an envelope, whose square is their energy a second."""
    spikes = rng.standard_normal(envelope.shape) * envelope / math.sqrt(rate_hz)
    sample, late = math.floor(onset), onset % 1
    spikes[:, sample] += direct * (1 - late)
    spikes[:, sample + 1] += direct * late
    return spikes


def _decay(seconds: np.ndarray, time_constant_s: float) -> np.ndarray:
    """Zero until time zero; it rises slowly enough to leave the first motion to the direct wave."""
    return np.clip(seconds / 0.1, 0, 1) * np.exp(-np.maximum(seconds, 0) / time_constant_s)


def _fft_size(samples: float) -> int:
    power = 2 ** math.ceil(math.log2(max(samples, 512)))
    return 3 * power // 4 if 3 * power // 4 >= samples else power


@lru_cache(maxsize=32)
def _log_attenuation(size: int) -> np.ndarray:
    """The logarithm of the minimum-phase filter with amplitude exp(-pi f t*), for a t* of one sample."""
    cepstrum = np.fft.irfft(-np.pi * np.fft.rfftfreq(size))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.rfft(cepstrum)


@lru_cache(maxsize=64)
def _response(instrument: Instrument, size: int, rate_hz: float) -> np.ndarray:
    return instrument.counts_per_velocity(np.fft.rfftfreq(size, 1 / rate_hz), rate_hz)
