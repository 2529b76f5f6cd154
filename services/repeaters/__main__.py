"""The repeaters task. Restarted, it resumes from its last commit."""

import logging
from functools import partial

import msgspec
import sqlalchemy as sa

from orbline.clock import DataClock
from orbline.db import open_database
from orbline.kernel_cache import load_kernels_lightly
from orbline.network import Network
from orbline.packets import Packet
from orbline.service import Context, run_sink, serve
from orbline.stall import patiently

from . import settings
from .engine import Repeaters
from .ledger import open_ledger
from .live import SELECT, Place, RingChannels, follow

log = logging.getLogger(__name__)


def main(context: Context) -> None:
    rules, wait = settings.load(context.run, context.pf or "repeaters"), context.stopping.wait
    stations, client = Network.load(context.run, responses=False).stations, context.client
    database = patiently(partial(open_database, context.run), wait)
    engine = Repeaters(rules, stations, database, client.fetch, RingChannels(client))
    place = patiently(partial(_saved_place, engine, context.name), wait)

    def store(packets: list[Packet], position: bytes) -> None:
        nonlocal place
        place = patiently(partial(follow, engine, place, packets), wait)
        place.position = position
        patiently(partial(_save_place, database, context.name, place), wait)
        context.report(+engine.dropped)

    try:
        run_sink(context, SELECT, store, place.position)
    finally:
        database.dispose()


def _saved_place(engine: Repeaters, name: str) -> Place:
    """Loading the sorter also refuses at once settings that do not fit what is stored."""
    with engine.sorting() as (ledger, _):
        saved = ledger.note(f"task {name}")
    try:
        if saved:
            return msgspec.msgpack.decode(saved, type=Place)
    except msgspec.DecodeError:
        log.warning("the stored place cannot be read; starting at the oldest packet")
    return Place(DataClock(0))


def _save_place(database: sa.Engine, name: str, place: Place) -> None:
    with open_ledger(database) as ledger:
        ledger.set_note(f"task {name}", msgspec.msgpack.encode(place))


load_kernels_lightly()
serve(main)
