"""Packs waveform samples into miniSEED records, losing none of their bits."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from pymseed import DataEncoding, MiniSEEDError, MS3Record

from orbline.channels import codes
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.times import DAY_NS

_VERSION_2_ID = re.compile(r"FDSN:[^_]{0,2}_[^_]{0,5}_[^_]{0,2}(_[^_]){3}")
_NOT_IN_A_CODE = re.compile(r"[^!-~]|[_:]")
_STEIM_2_STEP = 2**29
_FLOATS = {"f4": (DataEncoding.FLOAT32, "f"), "f8": (DataEncoding.FLOAT64, "d")}


class Unpackable(OrblineError):
    """Codes, a rate or a time that this version of miniSEED cannot hold."""


class Packed(NamedTuple):
    record: bytes
    samples: int


def pack(waveform: Waveform, record_bytes: int = 512, version: int = 2) -> list[bytes]:
    """Records of version 2, all `record_bytes` long, or of version 3, at most that long.

    Version 2 keeps times to the microsecond, and a rate that is no simple ratio to about seven digits.
    """
    return [packed.record for packed in pack_counted(waveform, record_bytes, version)]


def pack_counted(waveform: Waveform, record_bytes: int = 512, version: int = 2) -> list[Packed]:
    """Like `pack`, with the number of samples in each record."""
    if version == 2 and not fits_version_2(waveform.channel):
        raise Unpackable(f"the codes of {waveform.channel} do not fit miniSEED 2")
    if not waveform.data:
        return []
    packed = _generate(waveform, record_bytes, version)
    if len(packed) == 1 or waveform.start_ns // DAY_NS == waveform.end_ns // DAY_NS:
        return packed
    # libmseed dates the records after a leap second one second early. Our times know no leap seconds.
    ends = np.cumsum([each.samples for each in packed]).tolist()
    parts = (waveform.part(first, end) for first, end in zip([0, *ends], ends, strict=False))
    return [each for piece in parts for each in pack_counted(piece, record_bytes, version)]


def pack_for_obspy(waveform: Waveform) -> bytes:
    """As miniSEED 2. libmseed refuses a channel code of fewer than three letters, so that is written in afterwards."""
    sensor, _, code = waveform.channel.rpartition(".")
    records = pack(replace(waveform, channel=f"{sensor}.{code:X<3}"))
    if len(code) < 3:
        records = [record[:15] + code.encode("ascii", "replace").ljust(3) + record[18:] for record in records]
    return b"".join(records)


def fits_version_2(channel: str) -> bool:
    return _VERSION_2_ID.fullmatch(source_id(channel)) is not None


@lru_cache(maxsize=65536)
def source_id(channel: str) -> str:
    """The FDSN source identifier, with a dash for each character that one cannot hold."""
    *place, code = codes(channel)
    letters = code.split("_") if code.count("_") == 2 else [code[:1], code[1:2], code[2:]]
    return "FDSN:" + "_".join(_NOT_IN_A_CODE.sub("-", each) for each in place + letters)


def _generate(waveform: Waveform, record_bytes: int, version: int) -> list[Packed]:
    samples = waveform.samples
    encoding, sample_type = _FLOATS.get(waveform.dtype) or (_integer_encoding(samples), "i")
    try:
        header = MS3Record(record_bytes, encoding)
        header.sourceid = source_id(waveform.channel)
        header.formatversion, header.pubversion = version, 2  # Version 2 writes this as quality D.
        header.starttime, header.samprate = waveform.start_ns, waveform.rate_hz
        records = list(header.generate(samples, sample_type))
    except (MiniSEEDError, ValueError, OverflowError) as error:
        raise Unpackable(f"{waveform.channel} cannot be written as miniSEED {version}: {error}") from None
    if version == 2:
        return [Packed(record, int.from_bytes(record[30:32], "big")) for record in records]
    return [Packed(record, int.from_bytes(record[24:28], "little")) for record in records]


def _integer_encoding(samples: np.ndarray) -> DataEncoding:
    if int(samples.max()) - int(samples.min()) < _STEIM_2_STEP:
        return DataEncoding.STEIM2
    steps = np.diff(samples.astype(np.int64))
    return DataEncoding.STEIM2 if np.abs(steps).max() < _STEIM_2_STEP else DataEncoding.INT32
