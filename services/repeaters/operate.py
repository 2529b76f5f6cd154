"""What the operator does to families. A running task takes it up with its next trigger."""

from collections.abc import Sequence

import sqlalchemy as sa

from .ledger import Ledger, open_ledger
from .reading import standing_id


def remove_families(database: sa.Engine, ids: Sequence[int]) -> list[int]:
    """Gives their present ids. Their members stay stored, to keep their look-alikes out."""
    with open_ledger(database) as ledger:
        ledger.next_revision()
        for family_id in (ids := _present(ledger, ids)):
            ledger.change_family(family_id, removed=True)
    return ids


def restore_families(database: sa.Engine, ids: Sequence[int]) -> list[int]:
    """Gives their present ids. The look-alikes that were kept out meanwhile become members."""
    with open_ledger(database) as ledger:
        ledger.next_revision()
        for family_id in (ids := _present(ledger, ids)):
            ledger.admit_excluded(family_id)
            ledger.change_family(family_id, removed=False, members=len(ledger.members(family_id)))
    return ids


def clear_families(database: sa.Engine) -> None:
    """Deletes every trigger, family and seed."""
    with open_ledger(database) as ledger:
        ledger.next_revision()
        ledger.clear()
        for name in ("scan", "tail"):
            ledger.set_note(name, None)


def _present(ledger: Ledger, ids: Sequence[int]) -> list[int]:
    return sorted({standing_id(ledger.write.connection, family_id) for family_id in ids})
