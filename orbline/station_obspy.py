"""Epochs from the formats that ObsPy reads: StationXML, dataless SEED, RESP and others."""

import io
import logging
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from msgspec.structs import replace

from orbline.channels import channel_id
from orbline.errors import OrblineError
from orbline.responses import Evaluator
from orbline.station_sources import KINDS, Source, as_ascii, content_of
from orbline.stations import Epoch
from orbline.times import EARLIEST_NS, LATEST_NS

log = logging.getLogger(__name__)
_NO_ELEVATION = 123456
"""What ObsPy puts where the format has no position."""


def read_stations(source: Source) -> Iterator[tuple[str, Epoch]]:
    evaluate = Evaluator()
    for where, inventory in inventories(source):
        for network in inventory:
            for station in network:
                yield from ((where, epoch) for epoch in _station_epochs(network.code, station, evaluate))
    for channels, remark in (
        (evaluate.unevaluated, "have no response stages that can be evaluated; their gain alone is used"),
        (evaluate.inconsistent, "have stages that disagree with their stated sensitivity; the stages are used"),
    ):
        if channels:
            log.warning("%s: %d channel epochs, such as %s, %s", source.path, len(channels), channels[0], remark)


def inventories(source: Source) -> Iterator[tuple[str, Any]]:
    """Each with its place. RESP text is read a channel epoch at a time, so that a fault has a line."""
    for path in source.files:
        if source.kind != "resp":
            yield str(path), parse(str(path), content_of(path))
            continue
        line = 1
        for number, part in enumerate(re.split(r"(?m)^(?=B050F03)", as_ascii(content_of(path)))):
            if number:
                yield f"{path}:{line}", _parse_resp(f"{path}:{line}", part)
            line += part.count("\n")


def _parse_resp(where: str, text: str) -> Any:
    if not re.search(r"(?m)^B058F04", text):
        raise OrblineError(f"{where}: this response has no gain (blockette 58); is the file cut short?")
    return parse(where, text.encode(), "RESP")


def parse(where: str, content: bytes, format: str | None = None) -> Any:
    """ObsPy's Inventory."""
    from obspy import read_inventory

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            # Given a name, ObsPy would expand it as a pattern or fetch it as a URL.
            file = io.BytesIO(content.removeprefix(b"\xef\xbb\xbf").lstrip(b"\r\n\t "))
            inventory = read_inventory(file, format)
    except Exception as error:  # Each of ObsPy's readers fails in its own way.
        raise OrblineError(f"{where} {_diagnosis(content, error)}") from None
    incomplete = [str(warning.message) for warning in caught if "complete set of coordinates" in str(warning.message)]
    if incomplete:
        log.warning("%s: %d channels are left out. %s", where, len(incomplete), " ".join(incomplete[0].split()))
    return inventory


def _diagnosis(content: bytes, error: Exception) -> str:
    if as_ascii(content[:4096]).lstrip().startswith("<"):
        try:
            expat.ParserCreate().Parse(content, True)
        except (expat.ExpatError, ValueError, LookupError) as fault:
            return f"is damaged or cut short: the XML fails with {fault}"
    reason = " ".join(str(error).split())
    if "Unknown format" in reason:
        return f"is not a station file; give {KINDS}"
    if "out of bounds" in reason:
        return f"holds an impossible coordinate or angle: {reason}"
    return f"cannot be read as a station file: {reason or type(error).__name__}"


def _station_epochs(network: str, station: Any, evaluate: Evaluator) -> list[Epoch]:
    whole = Epoch(
        channel_id(network, station.code, "", ""),
        float(station.latitude),
        float(station.longitude),
        float(station.elevation) / 1000,
        start_ns=_ns(station.start_date, EARLIEST_NS),
        end_ns=_ns(station.end_date, LATEST_NS),
        site_name=(station.site.name if station.site else "") or "",
    )
    epochs = [_channel_epoch(whole, channel, evaluate) for channel in station]
    if station.elevation == _NO_ELEVATION:
        nowhere = {"latitude": math.nan, "longitude": math.nan, "elevation_km": math.nan, "burial_km": 0.0}
        return [replace(epoch, **nowhere) for epoch in epochs]
    return epochs or [whole]


def _channel_epoch(station: Epoch, channel: Any, evaluate: Evaluator) -> Epoch:
    network, code = station.station.split(".")
    name = channel_id(network, code, (channel.location_code or "").strip("?"), channel.code)
    burial_km, stated_km = float(channel.depth or 0.0) / 1000, float(channel.elevation) / 1000
    # By the standard a channel's elevation is its sensor's, but many files repeat the surface's.
    # The station's own elevation tells which is meant.
    surface_km = min(stated_km + burial_km, stated_km, key=lambda km: abs(km - station.elevation_km))
    rate_hz = float(channel.sample_rate or _final_rate_hz(channel.response)) or None
    sensor = channel.sensor
    return Epoch(
        name,
        float(channel.latitude),
        float(channel.longitude),
        surface_km,
        burial_km,
        _ns(channel.start_date, station.start_ns),
        _ns(channel.end_date, station.end_ns),
        rate_hz,
        None if channel.azimuth is None else float(channel.azimuth),
        None if channel.dip is None else float(channel.dip),
        evaluate(name, channel.response, rate_hz),
        station.site_name,
        (sensor and (sensor.description or sensor.model or sensor.type)) or "",
    )


def _final_rate_hz(response: Any) -> float:
    """RESP files state no rate but that of each filter. Zero if there is none."""
    for stage in reversed(response.response_stages if response else ()):
        if stage.decimation_input_sample_rate and stage.decimation_factor:
            return float(stage.decimation_input_sample_rate / stage.decimation_factor)
    return 0.0


def _ns(moment: Any, default_ns: int) -> int:
    return default_ns if moment is None else min(max(moment.ns, EARLIEST_NS), LATEST_NS)
