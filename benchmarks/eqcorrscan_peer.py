"""Runs EQcorrscan's matched filter in its own environment, and prints the detections and the time taken as JSON.

It leaves files in the current folder.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import obspy
from eqcorrscan.core.match_filter import Tribe, match_filter


def processed(folder: Path, start_ns: int, rate_hz: float) -> obspy.Stream:
    stream = obspy.Stream()
    for path in sorted(folder.glob("*.npy")):
        header = {"starttime": obspy.UTCDateTime(ns=start_ns), "sampling_rate": rate_hz}
        stream += obspy.Trace(np.nan_to_num(np.load(path), copy=False), header)
        stream[-1].id = path.stem
    return stream


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tribe")
    parser.add_argument("data", type=Path, help="a folder of miniSEED, or of processed samples as CHANNEL.npy")
    parser.add_argument("--processed-from", type=int, metavar="NS", help="the time of the first processed sample")
    parser.add_argument("--rule", nargs=3, required=True, metavar=("TYPE", "THRESHOLD", "TRIG_INT"))
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--by-channel", action="store_true", help="give each core channels, rather than templates")
    parser.add_argument("--fft-len", type=int, help="default: EQcorrscan's own")
    parser.add_argument("--sums", action="store_true", help="save each template's correlation sum as NAME.npy")
    options = parser.parse_args()
    tribe, cores = Tribe().read(options.tribe), options.cores
    names = [template.name for template in tribe]
    settings = {"threshold_type": options.rule[0], "threshold": float(options.rule[1])}
    settings |= {"trig_int": float(options.rule[2]), "export_cccsums": options.sums, "make_events": False}
    settings |= {"cores": 1, "cores_outer": cores} if options.by_channel else {"cores": cores}
    settings |= {"peak_cores": cores, "fft_len": options.fft_len}
    if options.processed_from is None:
        began, labels = time.perf_counter(), names
        stream = obspy.read(str(options.data / "*"))
        party = tribe.detect(stream, parallel_process=cores > 1, process_cores=cores, overlap=None, **settings)
        detections = [detection for family in party for detection in family]
    else:
        stream = processed(options.data, options.processed_from, tribe[0].samp_rate)
        began, labels = time.perf_counter(), [f"template_{number}" for number in range(len(names))]
        detections = match_filter(names, [template.st for template in tribe], stream, **settings)
    seconds = time.perf_counter() - began
    if options.sums:
        for name, label in zip(names, labels, strict=True):
            (path,) = Path().glob(f"{label}-*_cccsum.npy")
            path.rename(f"{name}.npy")
    found = [(each.template_name, each.detect_time.ns, float(each.detect_val)) for each in detections]
    print(json.dumps({"seconds": seconds, "detections": found}))


if __name__ == "__main__":
    main()
