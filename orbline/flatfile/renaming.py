"""Fits a database's `sta` and `chan` to the stored ones, of which each means one station or channel for good."""

from collections import defaultdict

import sqlalchemy as sa

from orbline import geo
from orbline.channels import channel_id
from orbline.db import css
from orbline.db.names import free_name
from orbline.db.transaction import Transaction
from orbline.epochs import SAME_STATION_KM
from orbline.flatfile.incoming import Incoming
from orbline.flatfile.naming import SourceNames


class Renaming:
    """Making one changes the rows."""

    def __init__(self, write: Transaction, incoming: Incoming) -> None:
        self._write, self._incoming = write, incoming
        self._given = SourceNames(*([item.row for item in incoming.placed(t)] for t in ("snetsta", "schanloc")))
        self._stations: dict[str, tuple[str, str]] = {}
        self._channels: dict[tuple[str, str], tuple[str, str]] = {}
        self.changes: list[str] = []
        rows = [item.row for items in incoming.tables.values() for item in items if item.row.get("sta")]
        stas = self._name_stations({row["sta"] for row in rows})
        chans = self._name_channels({(row["sta"], row["chan"]) for row in rows if row.get("chan")}, stas)
        for row in rows if self.changes else ():
            if row.get("chan"):
                row["chan"] = chans[row["sta"], row["chan"]]
            if row.get("refsta"):
                row["refsta"] = stas.get(row["refsta"], row["refsta"])
            row["sta"] = stas[row["sta"]]

    def channel(self, sta: str, chan: str | None) -> str:
        """By the new names."""
        return channel_id(*self._stations[sta], *self._channels.get((sta, chan or ""), ("", "")))

    def _name_stations(self, given: set[str]) -> dict[str, str]:
        stored = {row.sta: (row.snet or "", row.fsta or "") for row in self._write.rows(sa.select(css.snetsta))}
        by_codes = {codes: sta for sta, codes in stored.items()}
        listed = {item.row["sta"] for item in self._incoming.placed("snetsta")}
        taken, elsewhere, names = {*given, *stored}, self._elsewhere(), {}
        for sta in sorted(given):
            network, code = codes = self._given.station(sta)
            theirs = stored.get(sta)
            if theirs != codes and codes in by_codes:
                name = by_codes[codes]
            elif theirs is None or theirs == codes:
                name = sta
            elif sta not in elsewhere and (sta not in listed or (theirs[1] == code and not (network and theirs[0]))):
                name, codes = sta, codes if network else theirs
            else:
                name = free_name((code, network + code), 6, taken)
                taken.add(name)
                if sta not in listed:
                    self._incoming.make("snetsta", fsta=code, sta=name).made = False
            names[sta], self._stations[name] = name, codes
            self.changes += [f"{sta} to {name}"] * (name != sta)
        return names

    def _elsewhere(self) -> set[str]:
        """The names under which a station is stored that stands far from the database's."""
        stored, distances_km = defaultdict(list), defaultdict(list)
        for sta, *place in self._write.rows(sa.select(*css.site.c["sta", "lat", "lon"])):
            stored[sta].append(place)
        for row in (item.row for item in self._incoming.placed("site")):
            for place in stored.get(row["sta"], ()):
                if None not in (places := (row["lat"], row["lon"], *place)):
                    distances_km[row["sta"]].append(geo.distance_km(*places))
        return {sta for sta, each in distances_km.items() if min(each) > SAME_STATION_KM}

    def _name_channels(self, given: set[tuple[str, str]], stas: dict[str, str]) -> dict[tuple[str, str], str]:
        stored: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
        for row in self._write.rows(sa.select(css.schanloc)):
            stored[row.sta][row.chan] = row.loc or "", row.fchan or ""
        listed = {(item.row["sta"], item.row["chan"]) for item in self._incoming.placed("schanloc")}
        taken, names = defaultdict(set), {}
        for sta, chan in given:
            taken[stas[sta]].add(chan)
        for sta, chan in sorted(given):
            location, code = codes = self._given.location_and_code(sta, chan)
            known = stored[stas[sta]]
            if known.get(chan) == codes or (sta, chan) not in listed:
                name, codes = chan, known.get(chan, codes)
            elif not (name := next((each for each in known if known[each] == codes), "")):
                others = {*known, *taken[stas[sta]]}
                name = free_name((f"{code}_{location}" if location else code,), 8, others) if chan in known else chan
                taken[stas[sta]].add(name)
            names[sta, chan], self._channels[stas[sta], name] = name, codes
            self.changes += [f"{sta} {chan} to {name}"] * (name != chan)
        return names
