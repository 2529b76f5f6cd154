"""The CSS3.0 tables, with the standard's names, order and units, and SQL NULL for its null values.

Text has no width limit here; `info["width"]` says how much of it a flat file holds. A table whose
CSS key includes a field that may be null has an index in place of a primary key.
"""

from typing import Any

from sqlalchemy import BigInteger, Column, Double, ForeignKey, Index, Integer, MetaData, Table, Text

metadata = MetaData(naming_convention={"pk": "pk_%(table_name)s", "fk": "fk_%(table_name)s_%(column_0_name)s"})


def _text(name: str, width: int, key: bool = False) -> Column[Any]:
    return Column(name, Text, primary_key=key, info={"width": width})


def _real(unit: str, *names: str) -> list[Column[Any]]:
    return [Column(name, Double, info={"unit": unit}) for name in names]


def _times(*names: str) -> list[Column[Any]]:
    return _real("epoch s", *names)


def _whole(*names: str) -> list[Column[Any]]:
    return [Column(name, Integer) for name in names]


def identifier(name: str, target: str = "", key: bool = False) -> Column[Any]:
    """Ids come from lastid, never from the database's own counters."""
    return Column(name, Integer, *([ForeignKey(target)] if target else []), primary_key=key, autoincrement=False)


def _table(name: str, *parts: Column[Any] | list[Column[Any]], indexes: tuple[str, ...] = ()) -> Table:
    columns = [column for part in parts for column in (part if isinstance(part, list) else [part])]
    indexed = [Index(f"ix_{name}_{each.replace(' ', '_')}", *each.split()) for each in indexes]
    return Table(name, metadata, *columns, *_times("lddate"), *indexed)


def _sta_chan() -> list[Column[Any]]:
    return [_text("sta", 6), _text("chan", 8)]


def _signature() -> list[Column[Any]]:
    return [_text("auth", 15), *_whole("commid")]


# fmt: off
network = _table("network", _text("net", 8, key=True), _text("netname", 80), _text("nettype", 4), _signature())
affiliation = _table("affiliation", _text("net", 8, key=True), _text("sta", 6, key=True))
snetsta = _table("snetsta", _text("snet", 8), _text("fsta", 6), _text("sta", 6, key=True))
schanloc = _table("schanloc", _text("sta", 6, key=True), _text("fchan", 8), _text("loc", 8), _text("chan", 8, key=True))
site = _table(
    "site",
    _text("sta", 6), _whole("ondate", "offdate"), _real("deg", "lat", "lon"), _real("km", "elev"),
    _text("staname", 50), _text("statype", 4), _text("refsta", 6), _real("km", "dnorth", "deast"),
    indexes=("sta ondate",),
)
sitechan = _table(
    "sitechan",
    _sta_chan(), _whole("ondate"), identifier("chanid", key=True), _whole("offdate"), _text("ctype", 4),
    _real("km", "edepth"), _real("deg", "hang", "vang"), _text("descrip", 50),
    indexes=("sta chan ondate",),
)
instrument = _table(
    "instrument",
    identifier("inid", key=True), _text("insname", 50), _text("instype", 6), _text("band", 1), _text("digital", 1),
    _real("1/s", "samprate"), _real("nm/count", "ncalib"), _real("s", "ncalper"),
    _text("dir", 64), _text("dfile", 32), _text("rsptype", 6),
)
sensor = _table(
    "sensor",
    _sta_chan(), _times("time", "endtime"), identifier("inid", "instrument.inid"),
    identifier("chanid", "sitechan.chanid"), _whole("jdate"), _real("", "calratio"), _real("s", "calper", "tshift"),
    _text("instant", 1),
    indexes=("sta chan time",),
)
calibration = _table(
    "calibration",
    _sta_chan(), _times("time", "endtime"), _text("insname", 50), _text("snname", 32), _text("dlname", 32),
    _real("1/s", "samprate"), _text("segtype", 1), _text("dlsta", 16), _text("dlchan", 16), _text("lead", 4),
    _whole("stream"), _real("nm/count", "calib"), _real("s", "calper"), _real("Hz", "fc"), _text("units", 12),
    indexes=("sta chan time",),
)
wfdisc = _table(
    "wfdisc",
    _sta_chan(), _times("time"), identifier("wfid", key=True), _whole("chanid", "jdate"), _times("endtime"),
    _whole("nsamp"), _real("1/s", "samprate"), _real("nm/count", "calib"), _real("s", "calper"),
    _text("instype", 6), _text("segtype", 1), _text("datatype", 2), _text("clip", 1),
    _text("dir", 64), _text("dfile", 32), Column("foff", BigInteger), _whole("commid"),
    indexes=("sta chan time",),
)
detection = _table(
    "detection",
    _text("srcid", 64), _text("tagname", 8), _sta_chan(), _times("time"), _whole("arid"),
    _text("state", 3), _text("filter", 30), _real("", "snr"),
    indexes=("time",),
)
arrival = _table(
    "arrival",
    _text("sta", 6), _times("time"), identifier("arid", key=True), _whole("jdate", "stassid", "chanid"),
    _text("chan", 8), _text("iphase", 8), _text("stype", 1), _real("s", "deltim"), _real("deg", "azimuth", "delaz"),
    _real("s/deg", "slow", "delslo"), _real("deg", "ema"), _real("", "rect"), _real("nm", "amp"), _real("s", "per"),
    _real("log10(nm/s)", "logat"), _text("clip", 1), _text("fm", 2), _real("", "snr"), _text("qual", 1), _signature(),
    indexes=("time",),
)
event = _table("event", identifier("evid", key=True), _text("evname", 15), _whole("prefor"), _signature())
origin = _table(
    "origin",
    _real("deg", "lat", "lon"), _real("km", "depth"), _times("time"), identifier("orid", key=True),
    identifier("evid", "event.evid"), _whole("jdate", "nass", "ndef", "ndp", "grn", "srn"),
    _text("etype", 2), _text("review", 4), _real("km", "depdp"), _text("dtype", 1),
    _real("", "mb"), _whole("mbid"), _real("", "ms"), _whole("msid"), _real("", "ml"), _whole("mlid"),
    _text("algorithm", 15), _signature(),
    indexes=("time", "evid"),
)
origerr = _table(
    "origerr",
    identifier("orid", "origin.orid", key=True), _real("km**2", "sxx", "syy", "szz"), _real("s**2", "stt"),
    _real("km**2", "sxy", "sxz", "syz"), _real("km*s", "stx", "sty", "stz"), _real("s", "sdobs"),
    _real("km", "smajax", "sminax"), _real("deg", "strike"), _real("km", "sdepth"), _real("s", "stime"),
    _real("", "conf"), _whole("commid"),
)
assoc = _table(
    "assoc",
    identifier("arid", "arrival.arid", key=True), identifier("orid", "origin.orid", key=True),
    _text("sta", 6), _text("phase", 8), _real("", "belief"), _real("deg", "delta", "seaz", "esaz"),
    _real("s", "timeres"), _text("timedef", 1), _real("deg", "azres"), _text("azdef", 1),
    _real("s/deg", "slores"), _text("slodef", 1), _real("deg", "emares"), _real("", "wgt"),
    _text("vmodel", 15), _whole("commid"),
    indexes=("orid",),
)
netmag = _table(
    "netmag",
    identifier("magid", key=True), _text("net", 8), identifier("orid", "origin.orid"), _whole("evid"),
    _text("magtype", 6), _whole("nsta"), _real("", "magnitude", "uncertainty"), _signature(),
    indexes=("orid",),
)
stamag = _table(
    "stamag",
    identifier("magid", "netmag.magid", key=True), _text("sta", 6, key=True), _whole("arid", "orid", "evid"),
    _text("phase", 8), _text("magtype", 6), _real("", "magnitude", "uncertainty"), _signature(),
)
wfmeas = _table(
    "wfmeas",
    _sta_chan(), _text("meastype", 10), _text("filter", 30), _times("time", "endtime", "tmeas"), _real("s", "twin"),
    _real("", "val1", "val2"), _text("units1", 12), _text("units2", 12), _whole("arid"), _text("auth", 15),
    indexes=("time",),
)
lastid = _table("lastid", _text("keyname", 15, key=True), _whole("keyvalue"))
# fmt: on

COVARIANCE = {
    "sxx": (0, 0),
    "syy": (1, 1),
    "szz": (2, 2),
    "stt": (3, 3),
    "sxy": (0, 1),
    "sxz": (0, 2),
    "syz": (1, 2),
    "stx": (3, 0),
    "sty": (3, 1),
    "stz": (3, 2),
}
"""Where each field of origerr stands in the matrix over east, north, depth and time."""
