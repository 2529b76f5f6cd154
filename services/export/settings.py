"""The keys of export.pf."""

import ipaddress
from dataclasses import dataclass

from orbline.channels import antelope_name
from orbline.patterns import selected
from orbline.settings import duration, patterns, setting


@dataclass(frozen=True)
class ExportSettings:
    listen: str = setting("127.0.0.1:18000", "ADDRESS:PORT to serve on. Beyond this machine it needs allow.")
    allow: tuple[str, ...] = setting(
        (), "The only addresses and networks, such as 192.0.2.0/24, that may connect. Empty means this machine."
    )
    select: tuple[str, ...] = setting((".*",), "The channels to serve, as NET_STA_CHAN[_LOC].", parse=patterns)
    reject: tuple[str, ...] = setting((), "Channels to leave out although they are selected.", parse=patterns)
    organization: str = setting("Orbline", "How the server introduces itself.")
    maximum_clients: int = setting(64, "Further connections are refused.", min=1, max=150)
    maximum_selectors: int = setting(20_000, "How many stations and selectors one client may name in all.", min=1)
    handshake_timeout: float = setting(
        120.0, "A client that has not asked for data by then is dropped.", unit="s", min=0.01, max=86400, parse=duration
    )
    send_timeout: float = setting(
        120.0, "A client that takes nothing for this long is dropped.", unit="s", min=0.01, max=86400, parse=duration
    )

    def __post_init__(self) -> None:
        try:
            host, _ = self.address
        except ValueError:
            raise ValueError(f"listen is {self.listen!r}; give ADDRESS:PORT, such as 127.0.0.1:18000") from None
        for network in self.allow:
            try:
                ipaddress.ip_network(network, strict=False)
            except ValueError:
                raise ValueError(f"allow has {network!r}; give addresses or networks such as 192.0.2.0/24") from None
        if not self.select:
            raise ValueError("select is empty, so nothing would be served; write .* for every channel")
        if not (host.is_loopback or self.allow):
            raise ValueError("to listen beyond this machine, list the clients in allow; 0.0.0.0/0 admits anyone")
        if not (self.organization.isascii() and self.organization.isprintable() and len(self.organization) <= 100):
            raise ValueError("organization must be one line of at most 100 ASCII characters")

    @property
    def address(self) -> tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]:
        host, _, port = self.listen.rpartition(":")
        if not 0 <= int(port) < 65536:
            raise ValueError(port)
        return ipaddress.ip_address("127.0.0.1" if host == "localhost" else host.strip("[]")), int(port)

    def admits(self, client: str) -> bool:
        address = ipaddress.ip_address(client)
        address = getattr(address, "ipv4_mapped", None) or address
        if not self.allow:
            return address.is_loopback
        return any(address in ipaddress.ip_network(network, strict=False) for network in self.allow)

    def serves(self, channel: str) -> bool:
        return selected(antelope_name(channel), self.select, self.reject)
