"""The CSS3.0 tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _columns(names: str, kind: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names.split()]


def upgrade() -> None:
    op.create_table(
        "network",
        sa.Column("net", sa.Text, nullable=False),
        *_columns("netname nettype auth", sa.Text),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("net", name="pk_network"),
    )
    op.create_table(
        "affiliation",
        *_columns("net sta", sa.Text),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("net", "sta", name="pk_affiliation"),
    )
    op.create_table(
        "snetsta",
        *_columns("snet fsta", sa.Text),
        sa.Column("sta", sa.Text, nullable=False),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("sta", name="pk_snetsta"),
    )
    op.create_table(
        "schanloc",
        sa.Column("sta", sa.Text, nullable=False),
        *_columns("fchan loc", sa.Text),
        sa.Column("chan", sa.Text, nullable=False),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("sta", "chan", name="pk_schanloc"),
    )
    op.create_table(
        "site",
        sa.Column("sta", sa.Text),
        *_columns("ondate offdate", sa.Integer),
        *_columns("lat lon elev", sa.Double),
        *_columns("staname statype refsta", sa.Text),
        *_columns("dnorth deast lddate", sa.Double),
    )
    op.create_index("ix_site_sta_ondate", "site", ["sta", "ondate"])
    op.create_table(
        "sitechan",
        *_columns("sta chan", sa.Text),
        sa.Column("ondate", sa.Integer),
        sa.Column("chanid", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("offdate", sa.Integer),
        sa.Column("ctype", sa.Text),
        *_columns("edepth hang vang", sa.Double),
        sa.Column("descrip", sa.Text),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("chanid", name="pk_sitechan"),
    )
    op.create_index("ix_sitechan_sta_chan_ondate", "sitechan", ["sta", "chan", "ondate"])
    op.create_table(
        "instrument",
        sa.Column("inid", sa.Integer, nullable=False, autoincrement=False),
        *_columns("insname instype band digital", sa.Text),
        *_columns("samprate ncalib ncalper", sa.Double),
        *_columns("dir dfile rsptype", sa.Text),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("inid", name="pk_instrument"),
    )
    op.create_table(
        "sensor",
        *_columns("sta chan", sa.Text),
        *_columns("time endtime", sa.Double),
        sa.Column("inid", sa.Integer, sa.ForeignKey("instrument.inid", name="fk_sensor_inid")),
        sa.Column("chanid", sa.Integer, sa.ForeignKey("sitechan.chanid", name="fk_sensor_chanid")),
        sa.Column("jdate", sa.Integer),
        *_columns("calratio calper tshift", sa.Double),
        sa.Column("instant", sa.Text),
        sa.Column("lddate", sa.Double),
    )
    op.create_index("ix_sensor_sta_chan_time", "sensor", ["sta", "chan", "time"])
    op.create_table(
        "calibration",
        *_columns("sta chan", sa.Text),
        *_columns("time endtime", sa.Double),
        *_columns("insname snname dlname", sa.Text),
        sa.Column("samprate", sa.Double),
        *_columns("segtype dlsta dlchan lead", sa.Text),
        sa.Column("stream", sa.Integer),
        *_columns("calib calper fc", sa.Double),
        sa.Column("units", sa.Text),
        sa.Column("lddate", sa.Double),
    )
    op.create_index("ix_calibration_sta_chan_time", "calibration", ["sta", "chan", "time"])
    op.create_table(
        "wfdisc",
        *_columns("sta chan", sa.Text),
        sa.Column("time", sa.Double),
        sa.Column("wfid", sa.Integer, nullable=False, autoincrement=False),
        *_columns("chanid jdate", sa.Integer),
        sa.Column("endtime", sa.Double),
        sa.Column("nsamp", sa.Integer),
        *_columns("samprate calib calper", sa.Double),
        *_columns("instype segtype datatype clip dir dfile", sa.Text),
        sa.Column("foff", sa.BigInteger),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("wfid", name="pk_wfdisc"),
    )
    op.create_index("ix_wfdisc_sta_chan_time", "wfdisc", ["sta", "chan", "time"])
    op.create_table(
        "detection",
        *_columns("srcid tagname sta chan", sa.Text),
        sa.Column("time", sa.Double),
        sa.Column("arid", sa.Integer),
        *_columns("state filter", sa.Text),
        *_columns("snr lddate", sa.Double),
    )
    op.create_index("ix_detection_time", "detection", ["time"])
    op.create_table(
        "arrival",
        sa.Column("sta", sa.Text),
        sa.Column("time", sa.Double),
        sa.Column("arid", sa.Integer, nullable=False, autoincrement=False),
        *_columns("jdate stassid chanid", sa.Integer),
        *_columns("chan iphase stype", sa.Text),
        *_columns("deltim azimuth delaz slow delslo ema rect amp per logat", sa.Double),
        *_columns("clip fm", sa.Text),
        sa.Column("snr", sa.Double),
        *_columns("qual auth", sa.Text),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("arid", name="pk_arrival"),
    )
    op.create_index("ix_arrival_time", "arrival", ["time"])
    op.create_table(
        "event",
        sa.Column("evid", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("evname", sa.Text),
        sa.Column("prefor", sa.Integer),
        sa.Column("auth", sa.Text),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("evid", name="pk_event"),
    )
    op.create_table(
        "origin",
        *_columns("lat lon depth time", sa.Double),
        sa.Column("orid", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("evid", sa.Integer, sa.ForeignKey("event.evid", name="fk_origin_evid")),
        *_columns("jdate nass ndef ndp grn srn", sa.Integer),
        *_columns("etype review", sa.Text),
        sa.Column("depdp", sa.Double),
        sa.Column("dtype", sa.Text),
        sa.Column("mb", sa.Double),
        sa.Column("mbid", sa.Integer),
        sa.Column("ms", sa.Double),
        sa.Column("msid", sa.Integer),
        sa.Column("ml", sa.Double),
        sa.Column("mlid", sa.Integer),
        *_columns("algorithm auth", sa.Text),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("orid", name="pk_origin"),
    )
    op.create_index("ix_origin_evid", "origin", ["evid"])
    op.create_index("ix_origin_time", "origin", ["time"])
    op.create_table(
        "origerr",
        sa.Column(
            "orid",
            sa.Integer,
            sa.ForeignKey("origin.orid", name="fk_origerr_orid"),
            nullable=False,
            autoincrement=False,
        ),
        *_columns("sxx syy szz stt sxy sxz syz stx sty stz sdobs smajax sminax strike sdepth stime conf", sa.Double),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("orid", name="pk_origerr"),
    )
    op.create_table(
        "assoc",
        sa.Column(
            "arid", sa.Integer, sa.ForeignKey("arrival.arid", name="fk_assoc_arid"), nullable=False, autoincrement=False
        ),
        sa.Column(
            "orid", sa.Integer, sa.ForeignKey("origin.orid", name="fk_assoc_orid"), nullable=False, autoincrement=False
        ),
        *_columns("sta phase", sa.Text),
        *_columns("belief delta seaz esaz timeres", sa.Double),
        sa.Column("timedef", sa.Text),
        sa.Column("azres", sa.Double),
        sa.Column("azdef", sa.Text),
        sa.Column("slores", sa.Double),
        sa.Column("slodef", sa.Text),
        *_columns("emares wgt", sa.Double),
        sa.Column("vmodel", sa.Text),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("arid", "orid", name="pk_assoc"),
    )
    op.create_index("ix_assoc_orid", "assoc", ["orid"])
    op.create_table(
        "netmag",
        sa.Column("magid", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("net", sa.Text),
        sa.Column("orid", sa.Integer, sa.ForeignKey("origin.orid", name="fk_netmag_orid")),
        sa.Column("evid", sa.Integer),
        sa.Column("magtype", sa.Text),
        sa.Column("nsta", sa.Integer),
        *_columns("magnitude uncertainty", sa.Double),
        sa.Column("auth", sa.Text),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("magid", name="pk_netmag"),
    )
    op.create_index("ix_netmag_orid", "netmag", ["orid"])
    op.create_table(
        "stamag",
        sa.Column(
            "magid",
            sa.Integer,
            sa.ForeignKey("netmag.magid", name="fk_stamag_magid"),
            nullable=False,
            autoincrement=False,
        ),
        sa.Column("sta", sa.Text, nullable=False),
        *_columns("arid orid evid", sa.Integer),
        *_columns("phase magtype", sa.Text),
        *_columns("magnitude uncertainty", sa.Double),
        sa.Column("auth", sa.Text),
        sa.Column("commid", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("magid", "sta", name="pk_stamag"),
    )
    op.create_table(
        "wfmeas",
        *_columns("sta chan meastype filter", sa.Text),
        *_columns("time endtime tmeas twin val1 val2", sa.Double),
        *_columns("units1 units2", sa.Text),
        sa.Column("arid", sa.Integer),
        sa.Column("auth", sa.Text),
        sa.Column("lddate", sa.Double),
    )
    op.create_index("ix_wfmeas_time", "wfmeas", ["time"])
    op.create_table(
        "lastid",
        sa.Column("keyname", sa.Text, nullable=False),
        sa.Column("keyvalue", sa.Integer),
        sa.Column("lddate", sa.Double),
        sa.PrimaryKeyConstraint("keyname", name="pk_lastid"),
    )
