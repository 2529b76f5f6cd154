"""The changes that sorting makes to the database, within one transaction."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from orbline.db.extensions import (
    orb_position,
    repeater_family,
    repeater_pair,
    repeater_seed,
    repeater_trigger,
    repeater_waveform,
)
from orbline.db.transaction import Transaction, transaction
from orbline.eventfile import KnownEvent

from .likeness import Likeness
from .model import ECHO, EXCLUDED, EXPIRED, JUNK, ORPHAN, REPEATER, Record, Trigger
from .reading import WAVEFORMS

_trigger, _family, _pair = repeater_trigger.c, repeater_family.c, repeater_pair.c
_BETWEEN = (
    sa.select(*_trigger["time_ns", "state", "family_id", "offset_s", "amplitude"])
    .where(_trigger.time_ns > sa.bindparam("start"), _trigger.time_ns < sa.bindparam("end"))
    .order_by(_trigger.time_ns)
)
_MEMBERS = (
    sa.select(_trigger.time_ns, _trigger.offset_s)
    .where(_trigger.family_id == sa.bindparam("family"), _trigger.state.in_((REPEATER, ECHO)))
    .order_by(_trigger.time_ns)
)
_PAIRS = sa.select(_pair.first_ns, _pair.second_ns, _pair.cc).where(
    _pair.second_ns.in_(sa.bindparam("values", expanding=True))
)
_CHANGE = repeater_trigger.update().where(_trigger.time_ns == sa.bindparam("at"))


class Ledger:
    def __init__(self, write: Transaction) -> None:
        self.write = write

    def next_revision(self) -> int:
        """Whoever changes the orphans or the families calls this once. So a sorter sees that another has been here."""
        return self.write.next_id("repeater_edit")

    def between(self, start_ns: int, end_ns: int) -> Sequence[Any]:
        """The time, state, family, offset and amplitude of the triggers strictly within."""
        return self.write.rows(_BETWEEN, start=start_ns, end=end_ns)

    def records(self, times_ns: Sequence[int]) -> dict[int, Record]:
        return {row.time_ns: Record.decode(row.data) for row in self.write.rows_among(WAVEFORMS, times_ns)}

    def orphans(self) -> dict[int, int]:
        """When each expires."""
        query = sa.select(_trigger.time_ns, _trigger.expires_ns).where(_trigger.state == ORPHAN)
        return dict(self.write.rows(query))

    def families(self) -> Sequence[Any]:
        return self.write.rows(sa.select(repeater_family).where(_family.merged_into.is_(None)))

    def members(self, family_id: int) -> dict[int, float]:
        """Their offsets, in time order."""
        return dict(self.write.rows(_MEMBERS, family=family_id))

    def pairs(self, times_ns: Sequence[int]) -> Iterator[Any]:
        """Those whose second trigger is among these."""
        return self.write.rows_among(_PAIRS, times_ns)

    def add(self, trigger: Trigger, state: str, expires_ns: int) -> None:
        """In place of a rejected or expired trigger of the same time."""
        row = trigger._asdict() | {"stations": " ".join(trigger.stations), "state": state, "expires_ns": expires_ns}
        row["reason"], _ = row.pop("junk"), row.pop("record")
        self.forget([trigger.time_ns])
        self.write.insert(repeater_trigger, [row])
        self.write.insert(repeater_waveform, [{"time_ns": trigger.time_ns, "data": trigger.record.encode()}])

    def forget(self, times_ns: Sequence[int]) -> None:
        for table in (repeater_trigger, repeater_waveform):
            self.write.delete(table, "time_ns", times_ns)

    def change(self, times_ns: Sequence[int], **changes: Any) -> None:
        self.write.execute(_CHANGE, [{"at": time_ns, **changes} for time_ns in times_ns])

    def expire(self, times_ns: Sequence[int]) -> None:
        """The rows stay, for the rates and so that the triggers are not made again."""
        self.change(times_ns, state=EXPIRED)
        self.write.delete(repeater_waveform, "time_ns", times_ns)

    def trim_junk(self, kept: int) -> None:
        held = sa.select(_trigger.time_ns).where(_trigger.state == JUNK, _trigger.expires_ns > 0)
        old = [row.time_ns for row in self.write.rows(held.order_by(_trigger.time_ns.desc()).offset(kept))]
        self.change(old, expires_ns=0)
        self.write.delete(repeater_waveform, "time_ns", old)

    def add_pairs(self, second_ns: int, partners: Sequence[Likeness]) -> None:
        rows = [{"second_ns": second_ns, "first_ns": at, "cc": cc, "lag_s": lag_s} for at, cc, lag_s in partners]
        self.write.insert(repeater_pair, rows)

    def add_family(self, core_ns: int) -> int:
        family_id = self.write.next_id("family_id")
        row = {"family_id": family_id, "core_ns": core_ns, "members": 0, "members_at_core": 0, "removed": False}
        self.write.insert(repeater_family, [row | {"lag_s": 0.0}])
        return family_id

    def change_family(self, family_id: int, **changes: Any) -> None:
        self.write.update(repeater_family, "family_id", family_id, **changes)

    def merge(self, family_id: int, into: int, move_s: float) -> None:
        moved = {"family_id": into, "offset_s": _trigger.offset_s + move_s}
        run = self.write.connection.execute
        run(repeater_trigger.update().where(_trigger.family_id == family_id).values(moved))
        gone = sa.or_(_family.family_id == family_id, _family.merged_into == family_id)
        run(repeater_family.update().where(gone).values(merged_into=into, members=0))

    def admit_excluded(self, family_id: int) -> int:
        own = repeater_trigger.update().where(_trigger.family_id == family_id, _trigger.state == EXCLUDED)
        return self.write.connection.execute(own.values(state=REPEATER)).rowcount

    def add_seed(self, time_ns: int, event: KnownEvent) -> None:
        row = event._asdict() | {"time_ns": time_ns, "origin_ns": event.time_ns}
        del row["picks"]
        self.write.delete(repeater_seed, "time_ns", [time_ns])
        self.write.insert(repeater_seed, [row])

    def note(self, name: str) -> bytes | None:
        query = sa.select(orb_position.c.position).where(orb_position.c.reader == f"repeaters:{name}")
        return self.write.connection.scalar(query)

    def set_note(self, name: str, content: bytes | None) -> None:
        """How far a reader has got. It is kept with the triggers, so that the two are lost or cleared together."""
        self.write.delete(orb_position, "reader", [f"repeaters:{name}"])
        if content is not None:
            self.write.insert(orb_position, [{"reader": f"repeaters:{name}", "position": content}])

    def clear(self) -> None:
        for table in (repeater_trigger, repeater_waveform, repeater_pair, repeater_family, repeater_seed):
            self.write.connection.execute(table.delete())
        self.write.restart_ids("family_id")


@contextmanager
def open_ledger(database: sa.Engine) -> Iterator[Ledger]:
    with transaction(database) as write:
        yield Ledger(write)
