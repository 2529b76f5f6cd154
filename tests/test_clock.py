from orbline.clock import DataClock
from orbline.packets import Progress
from orbline.times import EARLIEST_NS


def after(clock, source, time_ns, **flags):
    clock.report(Progress(source, "data", time_ns, **flags))
    return clock.now_ns


def test_live_waits_for_the_slowest_within_its_patience():
    clock = DataClock(60)
    assert after(clock, "a", 100) == 100
    assert after(clock, "b", 150) == 100
    assert after(clock, "b", 200) == 140
    assert after(clock, "a", 190) == 190


def test_time_never_goes_back():
    clock = DataClock(60)
    after(clock, "a", 100)
    assert after(clock, "a", 50) == after(clock, "b", 10) == 100


def test_a_replay_waits_for_every_expected_source():
    clock = DataClock(60, {"a": EARLIEST_NS, "b": EARLIEST_NS})
    assert after(clock, "a", 10**6, replay=True) == EARLIEST_NS
    assert after(clock, "b", 5, replay=True) == 5


def test_ended_sources_are_not_waited_for_until_they_come_back():
    clock = DataClock(60)
    assert not clock.finished
    after(clock, "a", 10, replay=True)
    after(clock, "b", 500, replay=True)
    assert after(clock, "a", 20, replay=True, end=True) == 500
    assert not clock.finished
    after(clock, "b", 600, replay=True, end=True)
    assert clock.finished
    after(clock, "a", 700)
    assert not clock.finished
