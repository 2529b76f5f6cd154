"""The orb's sockets: a private local one and, if asked for, TCP for holders of listed keys."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator

import msgspec
import zmq
from zmq.utils import z85

from orbline import heartbeat
from orbline.errors import OrblineError
from orbline.locks import try_lock
from orbline.orb import keys
from orbline.orb import protocol as wire
from orbline.orb.endpoint import LocalSocket
from orbline.rundir import RunDir
from orbline.stopping import Stopping

from .broker import Broker
from .clients import Access
from .flusher import flushing
from .ring import Ring
from .settings import OrbSettings

log = logging.getLogger(__name__)

_ZAP_ADDRESS = "inproc://zeromq.zap.01"
_QUEUED_MESSAGES = 8
"""Per peer. Clients ask one thing at a time, so this only bounds what a faulty one can cost."""
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(wire.Request).decode


class Server:
    def __init__(self, run: RunDir, settings: OrbSettings) -> None:
        self.tcp_address: str | None = None
        self._access: dict[bytes, Access] = {}
        self._remote: zmq.Socket | None = None
        self._zap: zmq.Socket | None = None
        with contextlib.ExitStack() as stack:
            path = run.root / f"{settings.prefix}.ring"
            path.parent.mkdir(parents=True, exist_ok=True)
            for guard in (run.orb / "server.lock", path.with_name(path.name + ".lock")):
                lock = try_lock(guard, patience_s=0.5)
                if lock is None:
                    raise OrblineError(f"another orb server holds {guard}; stop it first")
                stack.enter_context(lock)
            self.ring = stack.enter_context(contextlib.closing(Ring.open(path, settings.ringsize)))
            stack.enter_context(flushing(self.ring, settings.flush_period))
            self._broker = Broker(self.ring, settings)
            local = stack.enter_context(contextlib.closing(LocalSocket(run)))
            local.folder.chmod(0o700)
            self._context: zmq.Context = zmq.Context()
            stack.callback(self._context.destroy, 0)
            if settings.listen:
                self._listen(run, settings)
            self._local = self._router()
            try:
                self._local.bind(f"ipc://{local.path}")
            except zmq.ZMQError as error:
                raise OrblineError(f"cannot make a socket in {local.folder}: {error.strerror}") from None
            stack.callback((local.folder / "orb").unlink, missing_ok=True)
            self._resources = stack.pop_all()

    def close(self) -> None:
        self._resources.close()

    def run(self, stopping: Stopping) -> None:
        poller = zmq.Poller()
        for watched in (self._local, self._remote, self._zap, stopping.fileno()):
            if watched is not None:
                poller.register(watched, zmq.POLLIN)
        while not stopping.is_set():
            heartbeat.beat()
            deadline = self._broker.next_deadline
            wait_s = 5.0 if deadline is None else min(max(deadline - time.monotonic(), 0), 5.0)
            for socket, _ in poller.poll(math.ceil(wait_s * 1000)):
                if self._zap is not None and socket is self._zap:
                    self._authorise(self._zap)
                elif isinstance(socket, zmq.Socket):
                    for frames in _waiting(socket):
                        self._receive(socket, frames)
            self._broker.settle(time.monotonic())

    def _router(self) -> zmq.Socket:
        socket: zmq.Socket = self._context.socket(zmq.ROUTER)
        socket.maxmsgsize = wire.MAX_MESSAGE_BYTES
        socket.sndhwm = socket.rcvhwm = _QUEUED_MESSAGES
        return socket

    def _listen(self, run: RunDir, settings: OrbSettings) -> None:
        for name in settings.reader_keys:
            self._access[z85.decode(keys.read(run.root / name))] = "reader"
        for name in settings.writer_keys:
            self._access[z85.decode(keys.read(run.root / name))] = "writer"
        # Without a handler bound first, ZeroMQ would admit any key.
        self._zap = zap = self._context.socket(zmq.REP)
        zap.bind(_ZAP_ADDRESS)
        self._remote = remote = self._router()
        remote.curve_secretkey = keys.read(run.root / settings.secret_key)
        remote.curve_server = True
        remote.zap_domain = b"orb"
        remote.ipv6 = "[" in settings.listen
        remote.tcp_keepalive = 1
        try:
            remote.bind(f"tcp://{settings.listen}")
        except zmq.ZMQError as error:
            raise OrblineError(
                f"cannot listen on {settings.listen}: {error.strerror}; set listen in orbserver.pf to ADDRESS:PORT"
            ) from None
        self.tcp_address = remote.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")
        log.info("listening on %s for %d keys", self.tcp_address, len(self._access))

    def _authorise(self, zap: zmq.Socket) -> None:
        version, request, _, address, _, mechanism, *credentials = zap.recv_multipart()
        access = self._access.get(credentials[0]) if mechanism == b"CURVE" and credentials else None
        if access is None:
            self._broker.refuse(address.decode(errors="replace"), "its key is not listed", time.monotonic())
        user = f"{access} {credentials[0][:4].hex()}" if access else ""
        zap.send_multipart([version, request, b"200" if access else b"400", b"", user.encode(), b""])

    def _receive(self, socket: zmq.Socket, frames: list[zmq.Frame]) -> None:
        peer, serial = frames[0].bytes, None

        def reply(answer: wire.Answer) -> None:
            # A ROUTER drops what it sends to a queue that it takes for full, and a send may go by a count that is
            # a millisecond old. Asking for the events brings the count up to date.
            socket.get(zmq.EVENTS)
            socket.send_multipart([peer, _encode(wire.Reply(serial, answer))])

        try:
            if len(frames) != 2:
                raise ValueError("a request is one frame")
            request = _decode(frames[1].buffer)
            serial = request.serial
            if request.version != wire.VERSION:
                raise ValueError(f"protocol {request.version} is not this release's {wire.VERSION}")
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            return reply(self._broker.refuse("a client", f"malformed request: {error!s:.200}", time.monotonic()))
        access: Access = "local"
        if socket is self._remote:
            granted, _, key = str(frames[1].get("User-Id")).partition(" ")
            access = "writer" if granted == "writer" else "reader"
            # Each key numbers its own writes, or one host's packets could pass for repeats of another's.
            if isinstance(request.body, wire.Put | wire.Tell):
                request.body.writer += f"@{key}"
        self._broker.handle((access, peer), request, access, reply, time.monotonic())


def _waiting(socket: zmq.Socket) -> Iterator[list[zmq.Frame]]:
    """The messages that have come, but not so many that held requests starve."""
    for _ in range(16):
        try:
            yield socket.recv_multipart(zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return
