"""Fills the CSS3.0 station tables."""

import hashlib
from collections import defaultdict
from typing import Any

import msgspec
import sqlalchemy as sa

from orbline.channels import codes
from orbline.db import own_sites
from orbline.db.connect import reading
from orbline.db.extensions import station_digest
from orbline.db.names import Names
from orbline.db.transaction import Transaction, jdate, transaction
from orbline.stations import Epoch, Stations
from orbline.times import EARLIEST_NS, LATEST_NS, NS

_UNITS = {"D": "nm", "V": "nm/sec", "A": "nm/sec**2"}
_INSTRUMENT = ("insname", "samprate", "ncalib", "ncalper", "rsptype")


def store_stations(engine: sa.Engine, stations: Stations) -> bool:
    """Replaces the stations, unless they are the same. Whatever was there keeps its sta, chan, chanid and inid.

    Rows that were imported from flat files stay.
    """
    digest = hashlib.sha256(msgspec.msgpack.encode(stations.epochs, enc_hook=float)).hexdigest()
    with reading(engine) as connection:
        if connection.scalar(sa.select(station_digest)) == digest:
            return False
    with transaction(engine) as write:
        names = Names()
        names.learn(write, (epoch.channel for epoch in stations.epochs))
        old = own_sites.take_out(write)
        chanids = {(row["sta"], row["chan"], row["ondate"]): row["chanid"] for row in old["sitechan"]}
        inids = {tuple(row[name] for name in _INSTRUMENT): row["inid"] for row in old["instrument"]}
        write.connection.execute(station_digest.delete())
        write.insert(station_digest, [{"digest": digest}])

        members = sorted({(codes(epoch.channel).network, names[epoch.channel][0]) for epoch in stations.epochs})
        by_sta = defaultdict(list)
        for epoch in stations.epochs:
            by_sta[names[epoch.channel][0]].append(epoch)
        channels = [epoch for epoch in stations.epochs if codes(epoch.channel).channel]
        rows = _channel_rows(write, names, channels, chanids, inids)
        rows["network"] = [{"net": net} for net in dict(members) if net]
        rows["affiliation"] = [{"net": net, "sta": sta} for net, sta in members if net]
        rows["site"] = [row for sta, epochs in by_sta.items() for row in _site_rows(sta, epochs)]
        own_sites.put_in(write, rows)
    return True


def _days(start_ns: int, end_ns: int) -> dict[str, int | None]:
    return {
        "ondate": jdate(start_ns) if start_ns > EARLIEST_NS else None,
        "offdate": jdate(max(end_ns - 1, start_ns)) if end_ns < LATEST_NS else None,
    }


def _position(epoch: Epoch) -> tuple[float, float, float]:
    return epoch.latitude, epoch.longitude, epoch.elevation_km


def _site_rows(sta: str, epochs: list[Epoch]) -> list[dict[str, Any]]:
    """One row for each stay in one place. A second sensor that stands a little apart is not a move."""
    stays: list[tuple[Epoch, int]] = []
    for epoch in sorted(
        [each for each in epochs if not codes(each.channel).channel] or epochs, key=lambda e: e.start_ns
    ):
        if stays:
            first, end_ns = stays[-1]
            succeeds = epoch.start_ns >= end_ns or epoch.channel == first.channel
            if _position(epoch) == _position(first) or not succeeds:
                stays[-1] = first, max(end_ns, epoch.end_ns)
                continue
            stays[-1] = first, min(end_ns, epoch.start_ns)
        stays.append((epoch, epoch.end_ns))
    rows = (
        {"sta": sta, "lat": first.latitude, "lon": first.longitude, "elev": first.elevation_km}
        | {"staname": first.site_name or None, "statype": "ss"}
        | _days(first.start_ns, end_ns)
        for first, end_ns in stays
    )
    return list({row["ondate"]: row for row in rows}.values())


def _channel_rows(
    write: Transaction, names: Names, epochs: list[Epoch], chanids: dict[Any, int], inids: dict[Any, int]
) -> own_sites.Rows:
    sitechans, instruments, sensors, calibrations = {}, {}, {}, {}
    for epoch in epochs:
        sta, chan = names[epoch.channel]
        days = _days(epoch.start_ns, epoch.end_ns)
        day_key = sta, chan, days["ondate"]
        chanid = chanids[day_key] = chanids.get(day_key) or write.next_id("chanid")
        sitechans[chanid] = {
            **{"sta": sta, "chan": chan, "chanid": chanid, "ctype": "n", "descrip": epoch.instrument or None, **days},
            **{"edepth": epoch.burial_km, "hang": epoch.azimuth_deg},
            "vang": None if epoch.dip_deg is None else epoch.dip_deg + 90,
        }
        response = epoch.response
        motion = response.motion if response else None
        calib = 1e9 / response.gain if response and response.gain else None
        calper = 1 / response.gain_hz if response and response.gain_hz else None
        kind = (epoch.instrument or None, epoch.rate_hz, calib, calper, motion)
        inid = inids[kind] = inids.get(kind) or write.next_id("inid")
        instruments[inid] = {"inid": inid, "digital": "d", **dict(zip(_INSTRUMENT, kind, strict=True))}
        span = {
            "sta": sta,
            "chan": chan,
            "time": epoch.start_ns / NS if epoch.start_ns > EARLIEST_NS else None,
            "endtime": epoch.end_ns / NS if epoch.end_ns < LATEST_NS else None,
            "calper": calper,
        }
        sensors[epoch.channel, epoch.start_ns] = span | {
            **{"inid": inid, "chanid": chanid, "jdate": days["ondate"]},
            **{"calratio": 1.0, "tshift": 0.0, "instant": "y"},
        }
        if motion:
            calibrations[epoch.channel, epoch.start_ns] = span | {
                **{"insname": epoch.instrument or None, "samprate": epoch.rate_hz},
                **{"segtype": motion, "calib": calib, "units": _UNITS[motion]},
            }
    return {
        "sitechan": [*sitechans.values()],
        "instrument": [*instruments.values()],
        "sensor": [*sensors.values()],
        "calibration": [*calibrations.values()],
    }
