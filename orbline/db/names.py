"""Gives each channel its CSS3.0 `sta` and `chan`, and records the full codes in snetsta and schanloc.

A name, once given, is never changed or removed, so rows that use it stay true and it can be cached.
"""

import itertools
from collections.abc import Collection, Iterable

import sqlalchemy as sa

from orbline.channels import codes
from orbline.db import css
from orbline.db.transaction import Transaction


class Names(dict[str, tuple[str, str]]):
    """From "NET.STA.LOC.CHA" to sta and chan. Clear it when a transaction that added to it fails."""

    def learn(self, transaction: Transaction, channels: Iterable[str]) -> None:
        """A channel with a blank code gets a `sta` only."""
        new = sorted(set(channels).difference(self))
        if not new:
            return
        stas = {(row.snet or "", row.fsta or ""): row.sta for row in transaction.rows(sa.select(css.snetsta))}
        chans: dict[str, dict[tuple[str, str], str]] = {}
        for row in transaction.rows(sa.select(css.schanloc)):
            chans.setdefault(row.sta, {})[row.fchan or "", row.loc or ""] = row.chan
        for (network, station), sta in stas.items():
            for (code, location), chan in chans.get(sta, {}).items():
                self[f"{network}.{station}.{location}.{code}"] = sta, chan
        taken = set(stas.values())
        sta_rows, chan_rows = [], []
        for channel in new:
            network, station, location, code = codes(channel)
            if (network, station) not in stas:
                stas[network, station] = free_name((station, network + station), 6, taken)
                taken.add(stas[network, station])
                sta_rows.append({"snet": network or None, "fsta": station or None, "sta": stas[network, station]})
            sta = stas[network, station]
            known = chans.setdefault(sta, {})
            if (code or location) and (code, location) not in known:
                chan = known[code, location] = free_name(
                    (f"{code}_{location}" if location else code,), 8, known.values()
                )
                chan_rows.append({"sta": sta, "fchan": code or None, "loc": location or None, "chan": chan})
            self[channel] = sta, known.get((code, location), "")
        transaction.insert(css.snetsta, sta_rows)
        transaction.insert(css.schanloc, chan_rows)


def free_name(wishes: tuple[str, ...], width: int, taken: Collection[str]) -> str:
    """The first wish that fits and is free, or else the first one shortened and numbered."""
    numbered = (f"{wishes[0][: width - len(str(number))]}{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain(wishes, numbered) if 0 < len(name) <= width and name not in taken)
