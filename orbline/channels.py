"""Channel names. A channel is "NET.STA.LOC.CHA" everywhere, and "NET_STA_CHA[_LOC]" in patterns."""

from functools import lru_cache
from typing import NamedTuple


class Codes(NamedTuple):
    network: str
    station: str
    location: str
    channel: str


def channel_id(network: str, station: str, location: str, channel: str) -> str:
    """Join codes. A location of "--" or spaces is the blank one."""
    location = location.strip()
    codes = (network.strip(), station.strip(), "" if location == "--" else location, channel.strip())
    return ".".join(code.replace(".", "-") for code in codes)


@lru_cache(maxsize=65536)
def codes(channel: str) -> Codes:
    return Codes(*channel.split("."))


def station_of(channel: str) -> str:
    """The "NET.STA" of a channel."""
    return channel.rsplit(".", 2)[0]


def sensor_of(channel: str) -> str:
    """What the components of one instrument share: the name without its last letter."""
    return channel[:-1]


@lru_cache(maxsize=65536)
def antelope_name(channel: str) -> str:
    """The form that channel patterns and orb source names use."""
    network, station, location, code = codes(channel)
    return f"{network}_{station}_{code}_{location}" if location else f"{network}_{station}_{code}"
