from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.service import Context, run_engine, serve

from . import settings
from .engine import SELECT, Magnitudes


def main(context: Context) -> None:
    local, duration = settings.load(context.run, context.pf or "orbevproc")
    network, fetch = Network.load(context.run), context.client.fetch
    run_engine(context, Magnitudes(local, duration, network, fetch, context.name, report_progress=True), SELECT)


load_kernels_lightly()
serve(main)
