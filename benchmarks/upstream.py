"""A SeedLink server on loopback that stands in for an observatory's, and shares no code with Orbline's export.

It numbers each station's packets separately, as SeisComP's does, and can cut connections in mid-packet.
"""

import contextlib
import fnmatch
import itertools
import re
import socket
import struct
import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, Self

from orbline import packing, pf
from orbline.channels import station_of
from orbline.packets import Waveform
from orbline.recordings import Recordings
from orbline.times import from_datetime


class Record(NamedTuple):
    end_ns: int
    station: str
    data: bytes


def records_of(waveforms: Iterable[Waveform], record_bytes: int = 512, version: int = 2) -> list[Record]:
    """In the order in which loggers would finish them."""
    records = []
    for waveform in waveforms:
        done = 0
        for data, count in packing.pack_counted(waveform, record_bytes, version):
            done += count
            end_ns = waveform.start_ns + round(done * 1e9 / waveform.rate_hz)
            records.append(Record(end_ns, station_of(waveform.channel).replace(".", "_"), data))
    return sorted(records, key=lambda record: record.end_ns)


def waveforms_of(folder: Path, packet_seconds: float = 1e6) -> list[Waveform]:
    return [p for slot in Recordings([folder]).packets(packet_seconds) for p in slot if isinstance(p, Waveform)]


class Upstream:
    def __init__(
        self, protocol: int = 4, *, cuts: Sequence[int] = (), first_number: int = 0, in_turns: bool = False
    ) -> None:
        """Each of `cuts` ends one connection after so many packets.

        With `in_turns` a backlog goes out a few packets of each station at a time, whatever their times.
        """
        self.protocol, self.cuts, self.in_turns = protocol, list(cuts), in_turns
        self.commands: list[str] = []
        self.streaming = self.sent = 0
        """Handshakes finished, and packets sent, in all."""
        self._first_number = first_number
        self._log: list[tuple[Record, int] | None] = []
        self._forgotten = 0
        self._counts: Counter[str] = Counter()
        self._grown = threading.Condition()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._closed = False
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._grown:
            self._closed = True
            self._grown.notify_all()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def serve(self, run: Path, **settings: object) -> None:
        """Make this the one server of a run folder."""
        path, server = run / "pf/ingest.pf", {"address": self.address, **settings}
        path.write_text(pf.set_value(path.read_text() if path.exists() else "", "servers", {"main": server}))

    def add(self, records: Iterable[Record], keep: int | None = None) -> None:
        with self._grown:
            for record in records:
                self._log.append((record, self._first_number + self._counts[record.station]))
                self._counts[record.station] += 1
            while keep and len(self._log) - self._forgotten > keep:
                self._log[self._forgotten] = None
                self._forgotten += 1
            self._grown.notify_all()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._talk, args=self._listener.accept()[:1], daemon=True).start()

    def _talk(self, peer: socket.socket) -> None:
        with peer, contextlib.suppress(OSError, EOFError):
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            requests, version = self._handshake(peer)
            left = self.cuts.pop(0) if self.cuts else None
            for batch in self._batches(requests, version):
                frames = [_frame(record, number, version) for record, number in batch]
                if left is not None and left < len(frames):
                    peer.sendall(b"".join(frames[:left]) + frames[left][:100])
                    self.sent += left
                    return
                peer.sendall(b"".join(frames))
                self.sent += len(frames)
                left = None if left is None else left - len(frames)

    def _handshake(self, peer: socket.socket) -> tuple[dict[str, tuple[int | None, int | None]], int]:
        """For each pattern, the number or else the time to start at; and the protocol's version."""
        requests: dict[str, tuple[int | None, int | None]] = {}
        version, quiet, pattern = 3, False, ""
        for line in _lines(peer):
            self.commands.append(line)
            verb, *words = line.split()
            if verb == "END":
                break
            if verb == "HELLO":
                offer = "v4.0 (test) :: SLPROTO:3.1 SLPROTO:4.0" if self.protocol == 4 else "v3.1 (test)"
                peer.sendall(f"SeedLink {offer}\r\nloopback\r\n".encode())
                continue
            if verb == "SLPROTO":
                version = 4
            elif verb == "STATION":
                pattern = "_".join(reversed(words))
            elif verb == "TIME" or (verb == "DATA" and words[:1] == ["ALL"]):
                parts = re.findall(r"\d+", words[-1])[:6] or [1970, 1, 1]
                requests[pattern] = None, from_datetime(datetime(*map(int, parts), tzinfo=UTC))  # type: ignore[arg-type, misc]
            elif verb == "DATA":
                requests[pattern] = int(words[0], 16 if version == 3 else 10) if words else None, None
            if not quiet:
                peer.sendall(b"OK\r\n")
            quiet = quiet or verb == "BATCH"
        return requests, version

    def _batches(
        self, requests: dict[str, tuple[int | None, int | None]], version: int
    ) -> Iterator[list[tuple[Record, int]]]:
        with self._grown:
            counts, at = self._counts.copy(), self._forgotten
            self.streaming += 1
        starts: dict[str, tuple[float, int]] = {}

        def wanted(record: Record, number: int) -> bool:
            station = record.station
            if station not in starts:
                own = station if station in requests else next((p for p in requests if fnmatch.fnmatch(station, p)), "")
                (first, time_ns), following = requests.get(own, (None, None)), self._first_number + counts[station]
                if first is not None and version == 3:
                    first = following - (following - first) % (1 << 24)
                first = 0 if time_ns is not None else following if first is None else first
                starts[station] = first if own else float("inf"), time_ns or 0
            return number >= starts[station][0] and record.end_ns > starts[station][1]

        while True:
            with self._grown:
                while at == len(self._log) and not self._closed:
                    self._grown.wait()
                if self._closed:
                    return
                new, at = self._log[at:], len(self._log)
            batch = [entry for entry in new if entry and wanted(*entry)]
            if self.in_turns:
                turns: dict[str, Iterator[int]] = defaultdict(itertools.count)
                batch.sort(key=lambda entry: next(turns[entry[0].station]) // 5)
            yield from (batch[i : i + 500] for i in range(0, len(batch), 500))


def _lines(peer: socket.socket) -> Iterator[str]:
    rest = b""
    while data := peer.recv(65536):
        *lines, rest = re.split(rb"[\r\n]+", rest + data)
        yield from (line.decode() for line in lines if line)
    raise EOFError


def _frame(record: Record, number: int, version: int) -> bytes:
    if version == 3:
        return b"SL%06X" % (number % (1 << 24)) + record.data
    station, format = record.station.encode(), b"3" if record.data.startswith(b"MS") else b"2"
    return b"SE" + format + b"D" + struct.pack("<IQB", len(record.data), number, len(station)) + station + record.data
