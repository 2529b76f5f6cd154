"""Channels that reach the orb from another host, and so have no ingest here to report on them."""

import json
import time

from fastapi.testclient import TestClient
from orb_support import until, wave
from supervisor_support import configure, toy_run

from orbline import health
from orbline.orb import OrbClient
from orbline.rundir import RunDir
from orbline.services.web.app import create_app
from orbline.services.web.backend import Backend
from orbline.services.web.settings import WebSettings
from orbline.stations import Stations
from orbline.supervisor import control
from orbline.times import NS

NOW_NS = 1_700_000_000 * NS


def states(run, **ages_s):
    ends = {f"XX.{name}..HHZ": NOW_NS - age_s * NS for name, age_s in ages_s.items()}
    return [each.state for each in health.survey(run, Stations([]), NOW_NS, ends)]


def test_they_are_judged_by_their_age_unless_all_are_old(tmp_path):
    run = RunDir.create(tmp_path)
    assert states(run, A=2, B=500, C=-60) == ["ok", "dead", "ahead"]
    assert states(run, A=400, B=500) == []


def test_what_an_ingest_reports_holds_and_does_not_make_replayed_channels_dead(tmp_path):
    run = RunDir.create(tmp_path)
    health.publish(run, "ingest", {"XX.A..HHZ": health.ChannelHealth(100.0, NOW_NS, NOW_NS, 1, flat=True)})
    assert states(run, A=0, B=500) == ["flat"]


def test_the_command_and_the_consoles_agree(tmp_path, request, cli):
    run = toy_run(tmp_path)
    configure(run, {"orb": "$PYTHON -m orbline.services.orb"})
    request.addfinalizer(lambda: control.stop(run))
    control.start(run)
    second = time.time_ns() // NS
    with OrbClient(run, timeout_s=60) as client:
        client.put([wave(second - 1, "XX.A..HHZ"), wave(second - 1000, "XX.B..HHZ")])
    listed = json.loads(cli("channels", run.root, "--format", "json").stdout)
    assert {row["channel"]: row["state"] for row in listed} == {"XX.A..HHZ": "ok", "XX.B..HHZ": "dead"}

    back = Backend(run, WebSettings(), "token")
    web = TestClient(create_app(back), base_url="http://localhost")
    assert until(lambda: back.snapshot().channel_states) == {"ok": 1, "dead": 1}
    assert 'orbline_station_latency_seconds{station="XX.B"}' in web.get("/metrics").text
    rows = {row["name"]: row["state"] for row in web.get("/api/stations").json()["stations"]}
    assert (rows["XX.A"], rows["XX.B"]) == ("ok", "dead")
