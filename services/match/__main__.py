from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.service import Context, run_engine, serve
from orbline.templates import learned_store, own_store

from . import settings
from .engine import LiveMatcher, selection

_STAGES = {"magnitude": "magnitudes", "assoc": "origins"}
"""By how a task's name starts. It learns from the last of them that runs, and with neither it follows the data."""


def main(context: Context) -> None:
    run = context.run
    running = (stage for start, stage in _STAGES.items() if any(task.startswith(start) for task in context.tasks))
    rules, network = settings.load(run, context.pf or "match"), Network.load(run, responses=False)
    engine = LiveMatcher(rules, network, context.client.fetch, (own_store(run), learned_store(run)), context.name)
    run_engine(context, engine, selection(next(running, "data")))


load_kernels_lightly()
serve(main)
