import time

from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.service import Context, run_engine, serve

from .engine import SELECT, Detector
from .settings import DetectSettings


def main(context: Context) -> None:
    settings = DetectSettings.load(context.pf or "orbdetect_P", context.run)
    stations = Network.load(context.run, responses=False).stations
    run_engine(context, Detector(settings, stations, context.name, time.time_ns), SELECT)


load_kernels_lightly()
serve(main)
