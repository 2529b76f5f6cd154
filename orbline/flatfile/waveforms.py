"""The rows of a wfdisc table as recordings."""

import os
from collections import defaultdict
from collections.abc import Iterator

from orbline import miniseed
from orbline.channels import channel_id, codes
from orbline.errors import OrblineError
from orbline.flatfile import samples
from orbline.flatfile.descriptor import Database
from orbline.flatfile.naming import SourceNames
from orbline.flatfile.reader import read_rows
from orbline.flatfile.samples import Segment
from orbline.flatfile.schema import TABLES, Row
from orbline.times import LATEST_NS, NS, to_ns
from orbline.wavefiles import WFDISC, Content, Findings, WaveFile

_PROBLEMS_SHOWN = 20
_SAC_VERSION_AT = 304


def scan(database: Database, findings: Findings) -> list[WaveFile]:
    """One for each row that can be read. `findings` names the others."""
    table = database.table("wfdisc")
    assert table
    names = SourceNames(_rows(database, "snetsta", "sta"), _rows(database, "schanloc", "chan"))
    by_place, files, problems = defaultdict(list), [], []
    for number, row in read_rows(table, "wfdisc", "foff"):
        if row["sta"] or row["dfile"]:
            by_place[row["dir"], row["dfile"] or ""].append((number, row))
    for (folder, name), rows in by_place.items():
        given = os.path.join(samples.data_folder(table, folder), name)
        if (path := samples.data_file(given)) is None:
            problems.append(f"{given}: absent, though {table.name} names it; skipped")
            continue
        content = None
        for number, row in rows:
            try:
                content = content or Content(path, unpack=path.endswith(samples.PACKED))
                segment = _segment(row, names, content)
            except (OSError, OrblineError) as error:
                problems.append(f"{table}, line {number}: {name}: {getattr(error, 'strerror', None) or error}; skipped")
                continue
            if missing := row["nsamp"] - segment.samples:
                problems.append(f"{table}, line {number}: {name} is cut short by {missing} samples; the rest is used")
            findings.channels.add(segment.channel)
            # The first sample of a miniSEED record may be a little before the row's rounded time.
            start_ns = segment.start_ns - round(NS / segment.rate_hz / 2) * (segment.datatype == samples.MINISEED)
            span = start_ns, segment.time_ns(segment.samples)
            files.append(WaveFile(*span, path, WFDISC, None, (segment.channel,), segment.samples, segment=segment))
    findings.problems += problems[:_PROBLEMS_SHOWN]
    if len(problems) > _PROBLEMS_SHOWN:
        findings.problem(table, f"{len(problems) - _PROBLEMS_SHOWN:,} more files or rows are absent or damaged")
    return files


def is_part(path: str, database: Database) -> bool:
    """Whether the file is its descriptor, or one of its tables."""
    whole = os.path.abspath(path)
    stem, suffix = os.path.splitext(whole)
    return any(os.path.abspath(each) == (stem if suffix[1:] in TABLES else whole) for each in database.members)


def _rows(database: Database, table: str, through: str) -> Iterator[Row]:
    path = database.table(table)
    return (row for _, row in (read_rows(path, table, through) if path else ()))


def _segment(row: Row, names: SourceNames, content: Content) -> Segment:
    datatype, rate_hz, count, offset = (row["datatype"] or "-").lower(), row["samprate"], row["nsamp"], row["foff"] or 0
    if datatype not in samples.DATATYPES:
        raise OrblineError(f"the datatype {datatype} is not read (convert it to s4 or miniSEED)")
    timed = row["time"] is not None and abs(row["time"]) * NS < LATEST_NS
    if not (timed and rate_hz and 1e-6 < rate_hz < 1e6 and count and 0 < count < rate_hz * 1e9 and offset >= 0):
        raise OrblineError("the row needs a time, nsamp, samprate and foff")
    sta, chan = row["sta"] or "", row["chan"] or ""
    segment = Segment(names.channel(sta, chan), to_ns(row["time"]), rate_hz, count, datatype, offset)
    if datatype == samples.MINISEED:
        return _of_records(segment, content)
    if datatype in samples.SAC:
        # The header's version is a small integer, and shows the byte order whatever the row says.
        order = "t4" if content.read(offset + _SAC_VERSION_AT, 1) == b"\0" else "f4"
        segment = segment._replace(datatype=order, offset=offset + samples.SAC_HEADER_BYTES)
    if datatype in samples.TEXT_WIDTHS:
        present = len(samples.text_samples(segment, content.read, content.size))
    else:
        present = (content.size - segment.offset) // samples.sample_bytes(segment.datatype)
    if present <= 0:
        raise OrblineError(f"the file has no samples from byte {offset} on")
    return segment._replace(samples=min(count, present))


def _of_records(segment: Segment, content: Content) -> Segment:
    """The row names the channel, and the records supply the network and location that it leaves blank."""
    own, found = codes(segment.channel), None
    for offset, _, record in miniseed.records(content.read, segment.offset, content.size):
        if record is None or (recorded := miniseed.waveform_channel(record)) is None:
            continue
        theirs = codes(recorded)
        alike = (theirs.station, theirs.channel) == (own.station, own.channel) and own.location in ("", theirs.location)
        ends_ns = record.starttime + record.samplecnt * NS / record.samprate
        if ends_ns > segment.start_ns and record.starttime < segment.time_ns(segment.samples) and (alike or not found):
            found = segment._replace(recorded_as=recorded, offset=offset)
            if alike and not own.network:
                network = theirs.network if theirs.network.isalnum() else ""
                found = found._replace(channel=channel_id(network, *theirs[1:]))
            # Where foff is 0, it may only mean a file that holds other channels too.
            if alike or segment.offset:
                break
    if found is None:
        raise OrblineError(f"no miniSEED record from byte {segment.offset} on is of the row's time")
    return found
