"""The ingest service as a process, against a real orb."""

import subprocess
import sys

import pytest
from orb_support import read_all, serving, until

from orbline import drops, simulate
from orbline.orb import OrbClient
from orbline.packets import Progress
from orbline.recordings import Recordings, ReplayJob
from orbline.rundir import RunDir


@pytest.fixture
def run(tmp_path):
    return RunDir.create(tmp_path / "run")


@pytest.fixture
def waveforms(tmp_path):
    simulate.write(simulate.Scenario(simulate.anza_stations()[:1], seconds=120), tmp_path / "sim")
    return tmp_path / "sim/waveforms"


def command(run):
    return [sys.executable, "-m", "orbline.services.ingest", "--dir", run.root]


def expected(waveforms):
    recordings = Recordings([waveforms])
    opening = Progress("ingest", "data", recordings.start_ns, replay=True, end=True)
    return [opening, *(packet for slot in recordings.packets() for packet in slot)]


def test_damage_is_logged_and_counted_and_the_rest_reaches_the_orb(run, waveforms):
    (waveforms / "empty").touch()
    with (waveforms / "SY.BZN..HHZ.mseed").open("r+b") as file:
        file.seek(5000)
        file.write(bytes(range(100)))
    ReplayJob("job", [waveforms]).save(run)
    with serving(run), OrbClient(run, timeout_s=60) as client:
        log = subprocess.run(command(run), capture_output=True, text=True, check=True, timeout=120).stderr
        assert read_all(client) == expected(waveforms)
    levels = {line.split()[1] for line in log.splitlines() if "empty" in line}
    (warning,) = [line for line in log.splitlines() if "WARNING" in line]
    assert levels == {"INFO"} and "byte 4096 is corrupt" in warning
    assert drops.published(run, "ingest") == {"records that cannot be decoded": 1}


def test_a_stopped_replay_resumes_and_sends_each_packet_once(run, waveforms):
    ReplayJob("job", [waveforms], speed=1.0).save(run)
    with serving(run), OrbClient(run, timeout_s=60) as client:
        with subprocess.Popen(command(run), stderr=subprocess.DEVNULL) as process:
            try:
                until(lambda: client.extent().head > 3)
            finally:
                process.terminate()
        assert process.returncode == 75
        ReplayJob("job", [waveforms], speed=1000.0).save(run)
        subprocess.run(command(run), capture_output=True, check=True, timeout=120)
        assert read_all(client) == expected(waveforms)
