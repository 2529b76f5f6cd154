"""orbline templates list."""

import sys
from statistics import median
from typing import TYPE_CHECKING, Any

from orbline.rundir import RunDir
from orbline.times import iso

from ..listing import Folder, Form, Format

if TYPE_CHECKING:
    from orbline.templates import Template

_COLUMNS = (
    *("name", "time", "latitude", "longitude", "depth_km", "magnitude", "magtype", "kind", "stations", "traces"),
    *("snr", "events", "phases", "predicted", "length", "lowcut", "highcut", "samprate", "source"),
)
_IN_TABLE = ("name", "latitude", "longitude", "depth_km", "magnitude", "kind", "traces", "snr", "events")


def list_(folder: Folder, format: Form = Format.table) -> None:
    """List the templates in time order, your own and the learned ones, with the events that each has found.

    Example: orbline templates list run --format csv
    """
    from orbline import db, listing
    from orbline.db.matches import match_counts
    from orbline.templates import learned_store, own_store

    run = RunDir.open(folder)
    counts = match_counts(db.open_database(run))
    # As in matching, one's own hides a learned one of the same name.
    rows = {
        template.name: _row(template) | {"kind": kind, "events": counts[template.name]}
        for kind, store in (("learned", learned_store(run)), ("own", own_store(run)))
        for template in store
    }
    ordered = sorted(rows.values(), key=lambda row: (row["time"], row["name"]))
    listing.write_rows(ordered, _IN_TABLE if format == Format.table else _COLUMNS, format, sys.stdout)


def _row(template: "Template") -> dict[str, Any]:
    from orbline.listing import magtype_name

    traces, processing = template.traces, template.processing
    snrs = [snr for trace in traces if (snr := trace.snr)]
    return {
        "name": template.name,
        "time": iso(template.time_ns),
        "latitude": round(template.latitude, 5),
        "longitude": round(template.longitude, 5),
        "depth_km": round(template.depth_km, 2),
        "magnitude": None if template.magnitude is None else round(template.magnitude, 2) + 0.0,
        "magtype": magtype_name(template.magtype),
        "stations": len(template.stations),
        "traces": len(traces),
        "snr": round(median(snrs), 1) if snrs else None,
        "phases": "".join(sorted({trace.phase for trace in traces})),
        "predicted": sum(trace.predicted for trace in traces),
        "length": round(max(len(trace.samples) for trace in traces) / processing.rate_hz, 3),
        "lowcut": processing.low_hz,
        "highcut": processing.high_hz,
        "samprate": processing.rate_hz,
        "source": template.source,
    }
