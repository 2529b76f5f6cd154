"""The orb's speed with one-second packets of 100 Hz channels, beside bare pyzmq moving the same bytes.

Usage: python benchmarks/orb.py [SECONDS_OF_DATA]
"""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import psutil
import zmq

from orbline.orb import OrbClient
from orbline.packets import Waveform, encode
from orbline.rundir import RunDir
from orbline.times import NS

CHANNELS = [f"XX.S{station:03}..HH{component}" for station in range(100) for component in "ZNE"]
BATCH = 1000
FETCHES = 500
IDLE_S = 3.0


def acknowledge(address: str) -> None:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.bind(address)
        while True:
            socket.send_multipart([socket.recv_multipart()[0], b""])


def bare_rate(batches: list[list[Waveform]], address: str) -> float:
    """Ready-encoded batches, each acknowledged by a process that neither indexes nor stores them."""
    payloads = [[encode(packet) for packet in batch] for batch in batches]
    server = multiprocessing.get_context("spawn").Process(target=acknowledge, args=(address,), daemon=True)
    server.start()
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.connect(address)
        socket.send(b"")
        socket.recv()
        began = time.perf_counter()
        for batch in payloads:
            socket.send(b"".join(batch))
            socket.recv()
        elapsed = time.perf_counter() - began
    server.kill()
    return sum(map(len, batches)) / elapsed


@contextmanager
def orb(run: RunDir) -> Iterator[psutil.Process]:
    command = [sys.executable, "-m", "orbline.services.orb", "--dir", str(run.root)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            yield psutil.Process(server.pid)
        finally:
            server.kill()


def main(seconds: int) -> None:
    samples = np.arange(100, dtype=np.int32)
    packets = [Waveform.of(channel, second * NS, 100.0, samples) for second in range(seconds) for channel in CHANNELS]
    batches = [packets[start : start + BATCH] for start in range(0, len(packets), BATCH)]
    print(f"{len(packets):,} packets of {len(encode(packets[-1]))} bytes, in batches of {BATCH}")
    with tempfile.TemporaryDirectory() as folder, OrbClient(run := RunDir.create(folder), timeout_s=60) as client:
        print(f"bare pyzmq        {bare_rate(batches, f'ipc://{folder}/bare'):12,.0f} packets/s")
        with orb(run) as server:
            client.extent()
            began = time.perf_counter()
            for batch in batches:
                client.put(batch)
            written = time.perf_counter()
            count = 0
            while read := client.read().packets:
                count += len(read)
            finished = time.perf_counter()
            assert count == len(packets), "the ring is too small for this many seconds"
            print(f"write             {count / (written - began):12,.0f} packets/s")
            print(f"read              {count / (finished - written):12,.0f} packets/s")
            print(f"write, then read  {count / (finished - began):12,.0f} packets/s")

            began = time.perf_counter()
            for n in range(FETCHES):
                start_ns = n % (seconds - 60) * NS
                assert len(client.fetch(CHANNELS[:3], start_ns, start_ns + 60 * NS)) == 180
            print(f"fetch 3 x 60 s    {(time.perf_counter() - began) / FETCHES * 1000:12.2f} ms")

            server.cpu_percent()
            client.read(IDLE_S)
            print(f"idle server       {server.cpu_percent():12.1f} % of a core, {server.memory_info().rss >> 20} MiB")
        began = time.perf_counter()
        with orb(run):
            client.extent()
            print(f"back from kill -9 {time.perf_counter() - began:12.2f} s")


if __name__ == "__main__":
    main(max(int(sys.argv[1]), 61) if len(sys.argv) > 1 else 600)
