"""Builds a run folder's grids and compiles the kernels, so that neither delays the first real data."""

import gc
import subprocess
import sys

import numpy as np

from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.packets import Detection, Packet, Progress, Waveform
from orbline.rundir import RunDir
from orbline.times import NS, to_ns


def warm_up(run: RunDir) -> None:
    load_kernels_lightly()
    # Compiling holds the interpreter's lock, so the detector's share goes to a second process.
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stderr=subprocess.DEVNULL) as helper:
        try:
            _associator(run)
        except BaseException:
            helper.kill()
            raise


def _associator(run: RunDir) -> None:
    """Associate a made-up event under the first station."""
    from orbline import geo
    from orbline.rays import first_arrival

    from .assoc import settings
    from .assoc.engine import Associator

    network = Network.load(run)
    engine = Associator(*settings.load(run), network)
    now_ns = max(max(epoch.start_ns for epoch in network.stations.epochs), 0)
    epochs = [epoch for name in network.stations.names for epoch in network.stations.active(name, now_ns)[:1]]
    epochs = [epoch for epoch in epochs if epoch.end_ns > now_ns + 1000 * NS] or epochs
    latitude, longitude = geo.centre((epoch.latitude, epoch.longitude) for epoch in epochs)
    packets: list[Packet] = []
    for epoch in epochs[:200]:
        km = geo.distance_km(latitude, longitude, epoch.latitude, epoch.longitude)
        for phase in ("P", "S"):
            time_ns = now_ns + to_ns(first_arrival(network.model, phase, km, 5.0, epoch.depth_km))
            packets.append(Detection(epoch.channel, time_ns, time_ns, phase, amplitude=1.0, phase=phase))
    engine.process([*packets, Progress("", "picks", now_ns + 1000 * NS, replay=True, end=True)])


def _detector() -> None:
    from .detect.engine import Detector
    from .detect.settings import Band, DetectSettings, Instance

    engine = Detector(DetectSettings(Instance(netstachanlocs=(".*",)), (Band(),)))
    engine.process([Waveform.of("XX.A..HHZ", 0, 100.0, np.zeros(100, np.int32)), Progress("", "data", NS)])


if __name__ == "__main__":
    load_kernels_lightly()
    gc.freeze()
    _detector()
