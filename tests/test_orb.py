"""Client and server together, over real sockets."""

import json
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import numpy as np
import pytest
import zmq
from orb_support import SMALL, read_all, serving, until, wave, waves

from orbline import settings
from orbline.errors import OrblineError
from orbline.orb import OrbClient, OrbRefused, OrbUnavailable, Remote, is_listening, keys
from orbline.orb import protocol as wire
from orbline.orb.endpoint import LocalSocket
from orbline.packets import Progress, Waveform
from orbline.rundir import RunDir
from orbline.services.orb.server import Server
from orbline.services.orb.settings import OrbSettings
from orbline.times import NS

A, B = "XX.A..HHZ", "XX.B.00.HHZ"


@pytest.fixture
def run(tmp_path):
    return RunDir.create(tmp_path)


@pytest.fixture
def client(run):
    with serving(run), OrbClient(run, timeout_s=60) as client:
        yield client


def test_the_shipped_file_holds_the_declared_defaults(run):
    assert settings.load(OrbSettings, "orbserver", run) == OrbSettings()


def test_packets_come_back_in_arrival_order_within_the_credit(client):
    packets = [wave(5), wave(1), Progress("ingest", "data", 0), wave(3)]
    client.put(packets)
    assert client.read(max_packets=2).packets == packets[:2]
    assert client.read(max_bytes=1).ids == [3]
    assert read_all(client) == packets[3:]


def test_select_and_reject_match_whole_names_and_cover_later_sources(client):
    client.select("XX_.*/WF|progress")
    client.reject("XX_A_.*")
    assert read_all(client) == []
    client.put([wave(0, A), wave(0, B), Progress("ingest", "data", 0)])
    assert read_all(client) == [wave(0, B)]
    client.select("*Z")
    with pytest.raises(OrbRefused, match="not a regular expression"):
        client.read()


def test_seeking(client):
    client.put([*waves(0, 10), wave(0, B)])
    client.select("XX_A_.*")
    assert client.seek_time(4 * NS + 1) == client.seek_time(4 * NS) == 5
    assert read_all(client) == waves(4, 10)
    for where, first in ((3, 2), ("oldest", 0), ("newest", 9), ("next", 10)):
        client.seek(where)
        assert read_all(client) == waves(first, 10)
    assert client.seek_time(99 * NS) == 12


def test_a_waiting_read_gets_a_later_write(run, client):
    with OrbClient(run, "waiter") as waiter, ThreadPoolExecutor() as pool:
        batch = pool.submit(waiter.read, 60)
        until(lambda: any(each.name == "waiter" for each in client.stats().clients))
        client.put([wave(1)])
        assert batch.result().packets == [wave(1)]


def test_fetch_gives_what_overlaps_and_leaves_the_position(client):
    client.put([wave(second, channel) for second in range(600) for channel in (A, B)] + [wave(100)])
    assert client.fetch([A, "XX.NONE..HHZ"], 100 * NS, 102 * NS) == [wave(100), wave(101), wave(100)]
    assert client.fetch([B, A], 7 * NS + 1, 7 * NS + 2) == [wave(7, A), wave(7, B)]
    assert client.fetch([], 0, NS) == client.fetch([A], 600 * NS, 700 * NS) == []
    assert client.read(max_packets=1).ids == [1]


def test_writes_and_fetches_larger_than_a_message(run):
    packets = [Waveform.of(A, n * 1000 * NS, 100.0, np.full(100_000, n, np.int32)) for n in range(30)]
    with serving(run, 64 << 20), OrbClient(run, timeout_s=60) as client:
        client.put(packets)
        assert client.fetch([A], 0, 10**6 * NS) == packets


def test_a_repeated_write_is_stored_once_even_after_kill_9(run):
    (run.pf / "orbserver.pf").write_text("ringsize 1M\n")
    with OrbClient(run, timeout_s=120) as client:
        for stop in (5, 8, 8):
            server = subprocess.Popen([sys.executable, "-m", "orbline.services.orb", "--dir", run.root])
            try:
                client.put_as("writer", 1, waves(0, stop))
                client.seek("oldest")
                assert read_all(client) == waves(0, stop)
            finally:
                server.kill()
                server.wait()
    assert not is_listening(run)


def test_a_position_in_another_ring_means_the_oldest_packet(run):
    with OrbClient(run, timeout_s=60) as client:
        for packets in (waves(0, 3), waves(10, 20)):
            with serving(run) as server:
                client.put(packets)
                assert read_all(client) == packets
            server.ring.path.unlink()


def test_a_long_path_with_spaces_works_and_is_private(tmp_path):
    run = RunDir.create(tmp_path / ("a long name " * 15) / "réseau")
    with serving(run) as server, OrbClient(run, timeout_s=60) as client:
        client.put([wave(1)])
        assert read_all(client) == [wave(1)]
        assert is_listening(run)
        for path in (run.orb / "socket", server.ring.path):
            assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0


def test_a_second_server_is_refused_and_the_first_carries_on(run, client):
    with pytest.raises(OrblineError, match="another orb server"), serving(run, prefix="orb/other"):
        pass
    client.put([wave(1)])


def test_a_client_of_an_absent_orb_says_so(run):
    with OrbClient(run, timeout_s=0.05) as client, pytest.raises(OrbUnavailable, match="does not answer"):
        client.put([wave(1)])


def test_an_oversized_packet_refuses_its_whole_write(client):
    with pytest.raises(OrbRefused, match="raise ringsize"):
        client.put([wave(1), Waveform.of(A, 0, 100.0, np.zeros(10_000, np.int32))])
    client.put([wave(2)])
    assert read_all(client) == [wave(2)]


def test_malformed_requests_are_refused_and_the_server_carries_on(run, client):
    def request(body, version=wire.VERSION):
        return msgspec.msgpack.encode(wire.Request(version, 1, "faulty", 1, body))

    local = LocalSocket(run)
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(f"ipc://{local.path}")
        for frames in (
            [b""],
            [b"\xc1 hello"],
            [request(wire.Tell())] * 2,
            [request(wire.Tell())[:-2]],
            [request(wire.Tell(), version=99)],
            [request(wire.Put("w", 1, [("", 0, 0, b"x")]))],
            [request(wire.Put("w", 1, [("A", 2**63, 0, b"x")]))],
            [request(wire.Read("", -1, None, "", "", 1, 1, 0))],
            [request(wire.Read("", 0, None, "", "", 0, 0, float("nan")))],
        ):
            socket.send_multipart(frames)
            assert isinstance(msgspec.msgpack.decode(socket.recv(), type=wire.Reply).body, wire.Refusal)
        socket.send(request(wire.Put("w", 1, [("A", 0, 0, b"not a packet")])))
        socket.recv()
        monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        socket.send(bytes(wire.MAX_MESSAGE_BYTES + 1))
        assert monitor.poll(60_000)
        socket.disable_monitor()
        monitor.close()
    local.close()
    client.put([wave(1)])
    batch = client.read()
    assert (batch.packets, batch.undecodable, client.stats().refused) == ([wave(1)], 1, 9)


def test_a_client_that_asks_again_at_once_gets_every_answer(run):
    """One thread plays both sides, so the next request is always there and the server never has to poll."""
    with closing(Server(run, OrbSettings(ringsize=SMALL))) as server, server._context.socket(zmq.DEALER) as socket:
        router = server._local
        router.bind("inproc://quick")
        socket.rcvhwm = 1  # Within a process, the two ends' limits add up.
        socket.connect("inproc://quick")
        for serial in range(200):
            socket.send(msgspec.msgpack.encode(wire.Request(wire.VERSION, serial, "quick", 1, wire.Tell())))
            server._receive(router, router.recv_multipart(copy=False))
            assert msgspec.msgpack.decode(socket.recv(zmq.NOBLOCK), type=wire.Reply).serial == serial


def test_tcp_serves_listed_keys_only_and_readers_cannot_write(run):
    for name in ("server", "writer", "reader", "stranger"):
        keys.create(run.root / name)
    access = {"secret_key": "server.secret", "reader_keys": ("reader.public",), "writer_keys": ("writer.public",)}
    with serving(run, listen="127.0.0.1:*", **access) as server:

        def connect(name, timeout_s=60):
            remote = Remote(server.tcp_address, run.root / "server.public", run.root / f"{name}.secret")
            return OrbClient(remote, name, timeout_s=timeout_s)

        with connect("writer") as writer, connect("reader") as reader, connect("stranger", 0.2) as stranger:
            writer.put([wave(1)])
            with pytest.raises(OrbRefused, match="may only read"):
                reader.put([wave(2)])
            assert read_all(reader) == [wave(1)]
            while writer.stats().refused < 2:
                with pytest.raises(OrbUnavailable):
                    stranger.read()
            with zmq.Context.instance().socket(zmq.DEALER) as keyless:
                keyless.linger = 0
                monitor = keyless.get_monitor_socket(zmq.EVENT_DISCONNECTED)
                keyless.connect(f"tcp://{server.tcp_address}")
                keyless.send(msgspec.msgpack.encode(wire.Request(wire.VERSION, 1, "keyless", 1, wire.Tell())))
                assert monitor.poll(60_000) and not keyless.poll(0)
                keyless.disable_monitor()
                monitor.close()
            assert [each.name for each in writer.stats().clients] == ["reader (read-only)", "writer"]


def test_listening_without_keys_is_a_mistake(run):
    (run.pf / "orbserver.pf").write_text("listen 127.0.0.1:6510\n")
    with pytest.raises(OrblineError, match=r"orbserver\.pf.*orbline keys"):
        settings.load(OrbSettings, "orbserver", run)


def test_keys_command_makes_a_private_secret_and_replaces_nothing(cli, tmp_path):
    cli("keys", tmp_path / "site")
    secret = tmp_path / "site.secret"
    assert zmq.curve_public(keys.read(secret)) == keys.read(tmp_path / "site.public")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "exists" in cli("keys", tmp_path / "site", ok=False).stderr
    secret.write_text("not a key")
    with pytest.raises(OrblineError, match="not a key file"):
        keys.read(secret)


def test_orbstat_lists_sources_and_clients(cli, run):
    assert "is not running" in cli("orbstat", run.root, ok=False).stderr
    with serving(run), OrbClient(run, "viewer", timeout_s=60) as client:
        client.put([*waves(0, 200), wave(7, B)])
        client.read(max_packets=50)
        client.read(max_packets=50)
        report = json.loads(cli("orbstat", run.root, "--json").stdout)
        text = cli("orbstat", run.root).stdout
    assert [(s["name"], s["packets"], s["oldest_ns"], s["newest_ns"]) for s in report["sources"]] == [
        ("XX_A_HHZ/WF", 200, 0, 200 * NS),
        ("XX_B_HHZ_00/WF", 1, 7 * NS, 8 * NS),
    ]
    [viewer] = report["clients"]
    assert (viewer["name"], viewer["backlog"], viewer["packets_read"]) == ("viewer", 151, 100)
    assert viewer["latency_s"] > 1e9
    assert "201 packets" in text and "XX_B_HHZ_00/WF" in text and "viewer" in text
