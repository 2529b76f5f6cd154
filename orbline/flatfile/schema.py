"""The layout of each table: its fields in order, with their widths, formats and null values."""

from typing import Any, NamedTuple

Row = dict[str, Any]
"""By field name. A null value is None, and text that is blank is empty."""


class Field(NamedTuple):
    name: str
    kind: str
    """As in printf: s for text, d for a whole number, f or g for a real one."""
    width: int
    digits: int
    null: Any


_COVARIANCE = ("sxx", "syy", "szz", "stt", "sxy", "sxz", "syz", "stx", "sty", "stz")
# Each entry is a field's name, then its format and null value unless _COMMON has them.
_TABLES = {
    "network": "net netname:80s nettype:4s auth commid",
    "affiliation": "net sta",
    "snetsta": "snet:8s fsta:6s sta",
    "schanloc": "sta fchan:8s loc:8s chan",
    "site": "sta ondate offdate lat lon elev:9.4f:-999 staname:50s statype:4s refsta:6s dnorth:9.4f:0 deast:9.4f:0",
    "sitechan": """sta chan ondate chanid offdate ctype:4s edepth:9.4f:-9.9999 hang:6.1f:-999.9 vang:6.1f:-999.9
        descrip:50s""",
    "instrument": """inid insname instype band:1s digital:1s samprate ncalib:16.6f:-99.999999 ncalper:16.6f dir dfile
        rsptype:6s""",
    "sensor": "sta chan time endtime inid chanid jdate calratio:16.6f:1 calper tshift:6.2f:0 instant:1s",
    "calibration": """sta chan time endtime insname snname:32s dlname:32s samprate segtype dlsta:16s dlchan:16s lead:4s
        stream calib calper fc:11.6f units:12s""",
    "wfdisc": """sta chan time wfid chanid jdate endtime nsamp samprate calib calper instype segtype datatype:2s clip
        dir dfile foff:10d:0 commid""",
    "detection": "srcid:64s tagname:8s sta chan time arid state:3s filter snr",
    "arrival": """sta time arid jdate stassid chanid chan iphase:8s stype:1s deltim:6.3f azimuth:7.2f delaz:7.2f
        slow:7.2f delslo:7.2f ema:7.2f rect:7.3f amp:10.1f per:7.2f logat:7.2f:-999 clip fm:2s snr qual:1s auth
        commid""",
    "event": "evid evname:15s prefor auth commid",
    "origin": """lat lon depth:9.4f:-999 time orid evid jdate nass:4d ndef:4d ndp:4d grn srn etype:2s review:4s
        depdp:9.4f:-999 dtype:1s mb:7.2f:-999 mbid ms:7.2f:-999 msid ml:7.2f:-999 mlid algorithm:15s auth commid""",
    "origerr": f"""orid {" ".join(f"{name}:15.4f:-999999999.9999" for name in _COVARIANCE)}
        sdobs:9.4f smajax:9.4f sminax:9.4f strike:6.2f sdepth:9.4f stime:8.2f conf:5.3f:0 commid""",
    "assoc": """arid orid sta phase belief:4.2f:9.99 delta:8.3f seaz:7.2f:-999 esaz:7.2f:-999 timeres:8.3f:-999
        timedef:1s azres:7.1f:-999 azdef:1s slores:7.2f:-999 slodef:1s emares:7.1f:-999 wgt:6.3f vmodel:15s commid""",
    "netmag": "magid net orid evid magtype nsta magnitude uncertainty auth commid",
    "stamag": "magid sta arid orid evid phase magtype magnitude uncertainty auth commid",
    "wfmeas": """sta chan meastype:10s: filter time endtime tmeas:17.5f:-9999999999.999 twin:9.2f:0
        val1:12.3f:-9999999.999 val2:12.3f:-9999999.999 units1:12s units2:12s arid auth""",
    "lastid": "keyname:15s keyvalue",
}
_COMMON = {
    entry.partition(":")[0]: entry
    for entry in """net:8s sta:6s chan:8s auth:15s insname:50s instype:6s segtype:1s clip:1s dir:64s dfile:32s
    filter:30s phase:8s magtype:6s lat:9.4f:-999 lon:9.4f:-999 samprate:11.7f calib:16.9g:0 calper:16.6f snr:10.5g
    magnitude:7.2f:-99.99 uncertainty:7.2f time:17.5f:-9999999999.999 endtime:17.5f:9999999999.999
    lddate:17.5f:-9999999999.999""".split()  # noqa: SIM905
}


def fields(entries: str) -> tuple[Field, ...]:
    """A field is a whole number of eight digits unless told, and its null is - or -1."""
    made = []
    for entry in [*entries.split(), "lddate"]:
        name, form, *null = _COMMON.get(entry, entry if ":" in entry else f"{entry}:8d").split(":")
        kind, (width, _, digits) = form[-1], form[:-1].partition(".")
        convert = {"s": str, "d": int}.get(kind, float)
        made.append(Field(name, kind, int(width), int(digits or 0), convert(*null or ["-" if kind == "s" else "-1"])))
    return tuple(made)


TABLES = {table: fields(entries) for table, entries in _TABLES.items()}
"""Each comes after those that it depends on."""
VARIANTS = {
    "origin": fields(_TABLES["origin"].replace("etype:2s review:4s", "etype:7s")),
    "stamag": fields(_TABLES["stamag"].replace("phase", "phase delta:8.3f")),
    "wfdisc": fields(_TABLES["wfdisc"].replace("wfid", "wfid:9d").replace("commid", "commid:9d")),
}
"""Other layouts that are read: two of the 1990 standard, and the wfdisc of the NNSA's KB Core."""
MEANINGFUL_NULLS = ("foff", "calratio", "tshift", "dnorth", "deast", "meastype")
"""Fields whose null is also an ordinary value, and is read as one."""
IDS = {
    **{name: name for name in ("chanid", "inid", "wfid", "arid", "evid", "orid", "magid")},
    **{"prefor": "orid", "mbid": "magid", "msid": "magid", "mlid": "magid"},
}
"""The kind of id that each such field holds."""
HOMES = {
    **{"chanid": "sitechan", "inid": "instrument", "wfid": "wfdisc", "arid": "arrival"},
    **{"evid": "event", "orid": "origin", "magid": "netmag"},
}
"""The table whose rows each kind of id names."""


def row_length(layout: tuple[Field, ...]) -> int:
    return sum(field.width + 1 for field in layout) - 1
