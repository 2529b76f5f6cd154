import typing

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from orbline.packets import BadPacket, Detection, Packet, Result, Waveform, decode, encode, envelope

CHANNELS = st.sampled_from(["AZ.PFO..HHZ", "II.TLY.00.BH1", "XÑ.A B.--."])
TIMES = st.integers(-(2**62), 2**62)
_PLAIN = {int: TIMES, float: st.floats(allow_nan=False), str: st.text(max_size=4), bool: st.booleans()}


def values_of(kind):
    """Built from the annotations, so that a new packet or field is covered without a word here."""
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal:
        return st.sampled_from(members)
    if origin is tuple:
        return st.lists(values_of(members[0]), max_size=2).map(tuple)
    if members:
        return st.one_of([st.none() if each is type(None) else values_of(each) for each in members])
    if kind in _PLAIN:
        return _PLAIN[kind]
    fields = msgspec.structs.fields(kind)
    return st.builds(kind, *(CHANNELS if each.name == "channel" else values_of(each.type) for each in fields))


SAMPLES = arrays(st.sampled_from(["i2", ">i4", "u4", ">f4", "f8"]), st.integers(0, 6))
WAVEFORMS = st.builds(Waveform.of, CHANNELS, TIMES, st.floats(0.001, 1e5), SAMPLES)
PACKETS = WAVEFORMS | values_of(Result)


@settings(max_examples=15)
@pytest.mark.parametrize("kind", typing.get_args(Result))
@given(data=st.data())
def test_every_result_reads_back(kind, data):
    packet = data.draw(values_of(kind))
    assert decode(memoryview(encode(packet))) == packet


@given(CHANNELS, TIMES, SAMPLES)
def test_samples_keep_their_values(channel, start_ns, samples):
    packet = decode(encode(Waveform.of(channel, start_ns, 40, samples)))
    assert (packet.channel, packet.start_ns, packet.end_ns) == (channel, start_ns, start_ns + len(samples) * 25_000_000)
    assert np.array_equal(packet.samples, samples, equal_nan=True)


@given(PACKETS, st.data())
def test_a_cut_packet_is_refused(packet, data):
    payload = encode(packet)
    with pytest.raises(BadPacket):
        decode(payload[: data.draw(st.integers(0, len(payload) - 1))])


@given(PACKETS, st.binary(min_size=1, max_size=3))
def test_damage_anywhere_gives_a_usable_packet_or_is_refused(packet, junk):
    payload = encode(packet)
    for at in range(len(payload)):
        try:
            damaged = decode(payload[:at] + junk + payload[at + len(junk) :])
        except BadPacket:
            continue
        assert isinstance(damaged, Packet) and envelope(damaged)[1] <= envelope(damaged)[2]


def test_packets_of_earlier_and_later_releases_are_read():
    earlier = ["detection", "AZ.PFO..HHZ", 1, 2, "lp"]
    pick = Detection(*earlier[1:])
    later = [*msgspec.to_builtins(pick), "a new field"]
    assert [decode(b"\x01" + msgspec.msgpack.encode(fields)) for fields in (earlier, later)] == [pick, pick]
