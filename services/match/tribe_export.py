"""Writes templates as an EQcorrscan Tribe archive."""

import logging
import math
import re
import statistics
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

from orbline import quakeml
from orbline.bulletin import CODES, PREDICTED
from orbline.channels import codes
from orbline.errors import OrblineError
from orbline.listing import magtype_name
from orbline.packets import Waveform
from orbline.packing import pack_for_obspy
from orbline.templates import Template
from orbline.times import NS
from orbline.xmltext import element, escaped, xml_time

from .tribe import TIE
from .tribe_archive import CATALOGUE, PARAMETERS, WAVEFORMS, write_files

log = logging.getLogger(__name__)


def write_tribe(path: Path, templates: Iterable[Template], process_length_s: float) -> dict[str, str]:
    """Returns our name of each template, by its name in the tribe. EQcorrscan allows only a-z, 0-9, - and _."""
    names: dict[str, str] = {}

    def files() -> Iterator[tuple[str, bytes]]:
        lines, events = [], []
        for template in templates:
            plain = re.sub(r"[^-a-z_0-9]", "_", template.name.lower())
            name = next(each for n in count(1) if (each := plain if n == 1 else f"{plain}_{n}") not in names)
            names[name] = template.name
            lines.append(_parameters(template, name, process_length_s))
            events.append(_event(template, name))
            yield name + WAVEFORMS, _records(template)
        if not names:
            raise OrblineError("there are no templates; make some with `orbline templates build`")
        yield PARAMETERS, "".join(lines).encode()
        yield CATALOGUE, "".join([quakeml.OPENING, *events, quakeml.CLOSING]).encode()

    write_files(path, files())
    return names


def _parameters(template: Template, name: str, process_length_s: float) -> str:
    processing = template.processing
    values = {
        "name": name,
        "lowcut": processing.low_hz,
        "highcut": processing.high_hz if 0 < processing.high_hz < processing.rate_hz / 2 else None,
        "samp_rate": processing.rate_hz,
        "filt_order": processing.corners,
        "process_length": process_length_s,
        "prepick": round(statistics.median(trace.pick_ns - trace.start_ns for trace in template.traces) / NS, 6),
    }
    return "".join(f"{key}: {value}, " for key, value in values.items()) + "\n"


def _records(template: Template) -> bytes:
    sizes = {len(trace.data) for trace in template.traces}
    if len(sizes) > 1:
        log.warning("the traces of %s are cut to the shortest, because EQcorrscan needs one length", template.name)
    # The latest first, or ObsPy would join a P window to an S window that starts where it ends.
    traces = sorted(template.traces, key=lambda trace: -trace.start_ns)
    rate_hz = template.processing.rate_hz
    waveforms = (Waveform(each.channel, each.start_ns, rate_hz, "f4", each.data[: min(sizes)]) for each in traces)
    return b"".join(map(pack_for_obspy, waveforms))


def _event(template: Template, name: str) -> str:
    base = quakeml.EVENT_ID_PREFIX + name
    parts = [
        element("preferredOriginID", f"{base}/origin"),
        element("comment", element("text", TIE + name)),
        element(
            "origin",
            _value("time", xml_time(template.time_ns)),
            _value("latitude", template.latitude),
            _value("longitude", math.remainder(template.longitude, 360)),
            _value("depth", round(template.depth_km * 1000, 3)),
            element("comment", element("text", escaped(template.source))) if template.source else "",
            publicID=f"{base}/origin",
        ),
    ]
    if template.magnitude is not None:
        magtype = element("type", escaped(magtype_name(template.magtype)[:32])) if template.magtype else ""
        parts += [
            element("preferredMagnitudeID", f"{base}/magnitude"),
            element("magnitude", _value("mag", template.magnitude), magtype, publicID=f"{base}/magnitude"),
        ]
    parts += [
        element(
            "pick",
            _value("time", xml_time(trace.pick_ns)),
            element("waveformID", **dict(zip(CODES, codes(trace.channel), strict=True))),
            element("methodID", PREDICTED) if trace.predicted else "",
            element("phaseHint", escaped(trace.phase)),
            publicID=f"{base}/pick/{number}",
        )
        for number, trace in enumerate(template.traces)
    ]
    return element("event", *parts, publicID=base) + "\n"


def _value(tag: str, value: str | float) -> str:
    return element(tag, element("value", str(value)))
