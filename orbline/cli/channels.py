"""`orbline channels`: how each live channel is doing."""

import contextlib
import sys
import time
from typing import Annotated, Any

import typer

from orbline import figures
from orbline.cli.listing import Folder, Form, Format
from orbline.rundir import RunDir

_ORB_TIMEOUT_S = 3.0


def register(app: typer.Typer) -> None:
    app.command()(channels)


def channels(
    folder: Folder,
    format: Form = Format.table,
    troubled: Annotated[bool, typer.Option("--troubled", help="Only those that are not ok or have faults.")] = False,
) -> None:
    """List the live channels with their latency, and count their gaps and other faults.

    Example: orbline channels run --troubled
    """
    from orbline import health, listing
    from orbline.network import Network

    run = RunDir.open(folder)
    reports = health.survey(run, Network.load(run).stations, time.time_ns(), _in_ring(run))
    shown = [each for each in reports if not troubled or each.state != "ok" or each.faults.keys() - {"repeated"}]
    if format is not Format.table:
        rows: list[dict[str, Any]] = [
            each._asdict() | {fault: each.faults.get(fault, 0) for fault in health.FAULTS} for each in shown
        ]
        columns = [*(name for name in health.Report._fields if name != "faults"), *health.FAULTS]
        return listing.write_rows(rows, columns, format, sys.stdout)
    cells = [
        (
            each.channel,
            each.state,
            f"{each.rate_hz:g}" if each.rate_hz else None,
            figures.age(each.latency_s),
            f"{each.packets:,}",
            ", ".join(f"{fault.replace('_', ' ')} {count:,}" for fault, count in each.faults.items()),
        )
        for each in shown
    ]
    print(figures.table(("channel", "state", "Hz", "latency", "packets", "faults"), cells))


def _in_ring(run: RunDir) -> dict[str, int]:
    from orbline.orb import OrbClient, OrbUnavailable, is_listening

    with contextlib.suppress(OrbUnavailable):
        if is_listening(run):
            with OrbClient(run, timeout_s=_ORB_TIMEOUT_S) as client:
                return client.data_ends()
    return {}
