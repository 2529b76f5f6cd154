"""The live matched filter: 200 templates on 66 simulated channels, sent over loopback SeedLink in real time.

Every template has all 66 channels. Two are of the earthquakes that are sent over and over, and the rest are of noise.
"""

import statistics
import time
from pathlib import Path

import numpy as np
from commands import Failure, Run, in_scratch_folder
from live import cpu_s, running
from throughput import LOOP_S, RATE_HZ, dated, prepare
from upstream import Upstream

from orbline import db, simulate
from orbline.db.matches import read_matches
from orbline.figures import size
from orbline.packets import Waveform
from orbline.processing import process
from orbline.rundir import RunDir
from orbline.services.match.scan import lead_ns
from orbline.services.match.settings import Cutting
from orbline.templates import Template, Trace, own_store
from orbline.times import NS

CHANNELS, TEMPLATES, SECONDS, SETTLING_S = 66, 200, 300, 30
LENGTH_S = 4.0


def make_templates(scenario: simulate.Scenario) -> list[Template]:
    processing, random = Cutting().processing, np.random.default_rng(0)
    waveforms = {t.id: Waveform.of(t.id, t.stats.starttime.ns, RATE_HZ, t.data) for t in simulate.stream(scenario)}
    templates = []
    for number in range(TEMPLATES):
        event, traces = scenario.events[number % len(scenario.events)], []
        for station in scenario.stations:
            for component, phase in zip(scenario.components(station), "PSS", strict=True):
                pick_ns = scenario.arrival_ns(event, station, phase)
                first, count = processing.index(pick_ns) - 15, processing.count(LENGTH_S)
                samples = process([waveforms[component.channel]], processing, first, first + count)
                if number >= len(scenario.events) or np.isnan(samples).any():
                    samples = random.normal(size=count).astype(np.float32)
                traces.append(Trace(component.channel, phase, pick_ns, processing.time_ns(first), samples.tobytes()))
        place = event.latitude, event.longitude, event.depth_km
        templates.append(Template(f"t{number:03}", event.time_ns, *place, processing, tuple(traces), event.magnitude))
    return templates


def main(work: Path) -> None:
    folder, stations, records, scenario = prepare(work / "live", CHANNELS)
    run, templates = RunDir.open(folder), {each.name: each for each in make_templates(scenario)}
    for template in templates.values():
        own_store(run).save(template)
    Run(folder).with_task("match")

    database, delays_s, used_s = db.open_database(run), {}, []
    with Upstream() as upstream, running(folder, upstream) as system:
        first, task = int(time.time()), system.processes()["match"]
        for step in range(SETTLING_S + SECONDS + 1):
            while time.time() < first + step + 1:
                for each in read_matches(database, (first + step - 90) * NS):
                    if each.evid:
                        last_ns = each.match.time_ns + lead_ns(templates[each.match.template])
                        delays_s.setdefault(each.match.event, (time.time_ns() - last_ns) / NS)
                time.sleep(0.1)
            upstream.add(dated(records[step % LOOP_S], stations, first + step), keep=60 * CHANNELS)
            if step in (SETTLING_S, SETTLING_S + SECONDS):
                used_s.append(cpu_s(task))
        memory = task.memory_info().rss
    if not delays_s:
        raise Failure("no detection was stored")
    load, middle, most = np.ptp(used_s) / SECONDS, statistics.median(delays_s.values()), max(delays_s.values())
    print(f"{TEMPLATES} templates of {CHANNELS} traces, {SECONDS} s: {load:.1%} of a core, {size(memory)}")
    print(f"{len(delays_s)} detections stored a median of {middle:.1f} s after their last sample, at most {most:.1f} s")


if __name__ == "__main__":
    in_scratch_folder(main)
