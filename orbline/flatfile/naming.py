"""The full codes behind a database's `sta` and `chan`."""

from collections.abc import Iterable

from orbline.channels import channel_id
from orbline.flatfile.schema import Row


class SourceNames:
    def __init__(self, snetsta: Iterable[Row], schanloc: Iterable[Row]) -> None:
        self._stations = {row["sta"]: (row["snet"] or "", row["fsta"] or row["sta"] or "") for row in snetsta}
        self._channels = {(row["sta"], row["chan"]): (row["loc"] or "", row["fchan"] or "") for row in schanloc}

    def station(self, sta: str) -> tuple[str, str]:
        """Network and station. Without a snetsta row the network is blank."""
        return self._stations.get(sta, ("", sta))

    def location_and_code(self, sta: str, chan: str) -> tuple[str, str]:
        """Without a schanloc row, HHZ_10 is HHZ at location 10."""
        code, _, location = chan.partition("_")
        listed = self._channels.get((sta, chan))
        return (listed[0], listed[1] or code) if listed else (location, code)

    def channel(self, sta: str, chan: str) -> str:
        return channel_id(*self.station(sta), *self.location_and_code(sta, chan))
