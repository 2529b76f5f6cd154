"""The plumbing that every service shares: its start, its loop and its recovery.

An engine's output reaches the orb exactly once, because:

- a checkpoint holds the engine's state, the read position and the number of the last packet written,
  and is taken only when every write so far is acknowledged;
- from a checkpoint the same input gives the same output under the same numbers, which the orb skips;
- whenever the output may differ from before (other settings, lost input, lost state), numbering moves
  past the orb's last, and that is saved before anything is written.

The next read is asked for only when the last batch is wholly dealt with. The orb and the supervisor
take it as that batch's acknowledgement.
"""

import argparse
import gc
import hashlib
import logging
import os
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from orbline import heartbeat
from orbline.checkpoint import Checkpoint
from orbline.context import Context
from orbline.engine import Engine
from orbline.errors import OrblineError, StaleState
from orbline.logformat import formatter
from orbline.orb import Batch
from orbline.packets import Packet
from orbline.rundir import RunDir, write_atomically
from orbline.stall import patiently
from orbline.stopping import Stopped

__all__ = ["Context", "Reader", "run_engine", "run_sink", "run_source", "sent_so_far", "serve"]

log = logging.getLogger(__name__)

SAVE_PERIOD_S = 3.0
_SAVE_SHARE = 0.03
"""Of a service's time, at most this goes on routine checkpoints."""
_SAVE_BYTES_PER_S = 500_000
"""And at most this much is written, to spare the disk over a year."""
_READ_WAIT_S = 2.0


def serve(main: Callable[[Context], None]) -> None:
    """Run a service as this process. Exits 78 on an OrblineError, and 75 if stopped with work unfinished."""
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    module = spec.name.removesuffix(".__main__") if spec else "service"
    parser = argparse.ArgumentParser(prog=f"python -m {module}")
    parser.add_argument("--dir", default=".", help="the run folder")
    parser.add_argument("--pf", help="the parameter file, if not the service's usual one")
    parser.add_argument("--name", default=os.environ.get("ORBLINE_TASK") or module.rpartition(".")[2])
    parser.add_argument("args", nargs="*")
    options = parser.parse_intermixed_args()
    gc.freeze()  # What is imported stays, so no collection need walk through it, not even the one at exit.

    handler = logging.StreamHandler()
    handler.setFormatter(formatter())
    logging.getLogger().addHandler(handler)
    for name in ("orbline", "__main__"):
        logging.getLogger(name).setLevel(logging.INFO)
    try:
        context = Context(RunDir.open(options.dir), options.name, options.pf, options.args)
        heartbeat.attach(context.run, context.name)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: context.stopping.set())
        try:
            main(context)
        finally:
            context.close()
    except Stopped:
        sys.exit(os.EX_TEMPFAIL)
    except OrblineError as error:
        log.error("%s", " ".join(str(error).splitlines()))
        sys.exit(os.EX_CONFIG)


class Reader:
    """Follows the orb from a checkpoint, counting what is lost and telling when to save."""

    def __init__(self, context: Context, select: str, saved: Checkpoint | None) -> None:
        self._context = context
        self._client = client = context.client
        self._select = select
        extent = client.extent()
        client.select(select)
        client.ring, client.position = extent.ring, extent.oldest
        if saved and saved.ring != extent.ring:
            log.warning("the orb has a new ring; starting at its oldest packet")
        elif saved:
            if saved.position > extent.head:
                log.warning(
                    "the ring has lost its last %d packets; going on from its end", saved.position - extent.head
                )
            client.position = min(saved.position, extent.head)
        if saved and saved.run_id == context.run_id:
            context.lost.update(saved.lost)
        self.unbroken = bool(saved and (saved.ring, saved.position) == (client.ring, client.position))
        """Whether the input since the last batch, or the checkpoint, follows on without a gap."""
        self._saved = client.ring, client.position
        self._save_at = time.monotonic() + SAVE_PERIOD_S
        self._orb_started_ns = saved.orb_started_ns if saved and saved.ring == extent.ring else 0

    def read(self) -> Batch:
        client = self._client
        ring, position = client.ring, client.position
        batch = client.read(_READ_WAIT_S, saved=self._saved[1])
        (started_ns, head_at_start), known_ns = batch.opened, self._orb_started_ns
        self._orb_started_ns = started_ns
        if client.ring != ring:
            log.warning("the orb has a new ring; going on from its oldest packet")
        elif known_ns not in (0, started_ns) and position > head_at_start:
            # A power cut took the ring's tail, and new packets have got the same ids.
            log.warning("the ring has lost its last %d packets; going back to there", position - head_at_start)
            client.position, batch = head_at_start, Batch([], [], 0, 0, False)
        if batch.missed:
            log.warning("missed %d packets: overwritten before they were read, or damaged", batch.missed)
        self._context.lost += Counter({"missed packets": batch.missed, "undecodable packets": batch.undecodable})
        self.unbroken = client.ring == ring and client.position >= position and not batch.missed
        if batch.save:
            self._save_at = 0.0
        return batch

    @property
    def moved(self) -> bool:
        return self._saved != (self._client.ring, self._client.position)

    @property
    def due(self) -> bool:
        return self.moved and time.monotonic() >= self._save_at

    def save(self, write: Callable[[Checkpoint], None], position: int | None = None) -> None:
        """Save the read position, or an earlier one if what was read is not yet dealt with."""
        context, began = self._context, time.monotonic()
        place = self._client.ring, position or self._client.position
        checkpoint = Checkpoint(
            *place, self._select, run_id=context.run_id, lost=dict(context.lost), orb_started_ns=self._orb_started_ns
        )
        write(checkpoint)
        self._saved = place
        costs_s = (time.monotonic() - began) / _SAVE_SHARE, len(checkpoint.snapshot) / _SAVE_BYTES_PER_S
        self._save_at = began + max(SAVE_PERIOD_S, *costs_s)


def run_engine(context: Context, engine: Engine, select: str) -> None:
    """Feed the selected packets to an engine and write what it returns, until the service is stopped."""
    path, client = context.run.state / f"{context.name}.state", context.client
    saved = Checkpoint.load(path)
    restored = saved is not None and _restore(engine, saved)
    dropped_before: Counter[str] = Counter()
    if saved and restored:
        dropped_before.update(saved.dropped_before if saved.run_id == context.run_id else saved.dropped)
    sequence = saved.sequence if saved else 0

    def write(checkpoint: Checkpoint) -> None:
        checkpoint.sequence, checkpoint.snapshot = sequence, engine.snapshot()
        checkpoint.dropped = {reason: int(count) for reason, count in engine.dropped.items()}
        checkpoint.dropped_before = dict(dropped_before)
        patiently(partial(write_atomically, path, checkpoint.encode()), context.stopping.wait)

    # Being stopped in the middle of a batch is like a crash: the last checkpoint stands.
    try:
        reader = Reader(context, select, saved)
        if not (saved and restored and reader.unbroken and saved.select == select):
            sequence = client.extent(context.name).sequence
            reader.save(write)
        log.info("reading from packet %d", client.position)
        while not context.stopping.is_set():
            context.report(engine.dropped - dropped_before)
            try:
                batch = reader.read()
            except Stopped:
                break
            if not reader.unbroken:
                sequence = max(sequence, client.extent(context.name).sequence)
                reader.save(write, batch.ids[0] if batch.ids else None)
            if batch.packets and (output := engine.process(batch.packets)):
                client.put_as(context.name, sequence + 1, output)
                sequence += len(output)
            if reader.due:
                reader.save(write)
        if reader.moved:
            reader.save(write)
    except Stopped:
        log.info("stopped while waiting for the orb; the next start repeats the unsaved work")
    context.report(engine.dropped - dropped_before)
    context.publish(now=True)


def _restore(engine: Engine, saved: Checkpoint) -> bool:
    try:
        engine.restore(saved.snapshot)
    except StaleState as error:
        log.warning("the saved state no longer fits (%s); going on from the same packet without it", error)
        return False
    engine.dropped.clear()
    engine.dropped.update(saved.dropped)
    return True


def run_sink(
    context: Context, select: str, store: Callable[[list[Packet], bytes], None], position: bytes | None
) -> None:
    """Hand the selected packets to `store`, with a position that it must commit in the same transaction.

    `position` is the last one committed. At times `store` gets no packets, only a later position.
    """
    saved = Checkpoint.decode(position) if position else None
    if position and saved is None:
        log.warning("the stored orb position is damaged; starting at the oldest packet")
    packets: list[Packet] = []

    def write(checkpoint: Checkpoint) -> None:
        store(packets, checkpoint.encode())

    try:
        reader = Reader(context, select, saved)
        log.info("reading from packet %d", context.client.position)
        while not context.stopping.is_set():
            packets = reader.read().packets
            if packets or reader.due or not reader.unbroken:
                reader.save(write)
            context.publish()
    except Stopped:
        pass
    context.publish(now=True)


def run_source(context: Context, packets: Iterable[Sequence[Packet]], *, job: str, paced: bool) -> None:
    """Write batches, and return when all are stored. Exits the process with status 75 if it is stopped first.

    One `job` must always be the same sequence of packets. Those that the orb has from it are skipped.
    """
    try:
        stored = sent_so_far(context, job)
        if stored:
            log.info("the orb has the first %d packets already", stored)
        count = 0
        for batch in packets:
            if context.stopping.is_set():
                raise Stopped
            skip = max(stored - count, 0)
            if skip < len(batch):
                writer = _writer(context, job)
                context.client.put_as(writer, count + skip + 1, batch[skip:], paced=paced, readers=context.readers)
            count += len(batch)
            context.publish()
        # The batches may have ended because whatever makes them saw the request to stop.
        if context.stopping.is_set():
            raise Stopped
    except Stopped:
        log.info("stopped before the end of the data")
        sys.exit(os.EX_TEMPFAIL)
    finally:
        context.publish(now=True)


def sent_so_far(context: Context, job: str) -> int:
    """How many of the job's packets the orb has stored."""
    return context.client.extent(_writer(context, job)).sequence


def _writer(context: Context, job: str) -> str:
    return f"{context.name}:{hashlib.blake2s(job.encode(errors='replace'), digest_size=8).hexdigest()}"
