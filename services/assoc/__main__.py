from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.patterns import matches
from orbline.service import Context, run_engine, serve

from . import settings
from .engine import SELECT, Associator


def main(context: Context) -> None:
    rules, shapes = settings.load(context.run, context.pf or "orbassoc")
    detectors = [task for task in context.tasks if matches(rules.detector_tasks, task)]
    network = Network.load(context.run, responses=False)
    run_engine(context, Associator(rules, shapes, network, detectors, context.name), SELECT)


load_kernels_lightly()
serve(main)
