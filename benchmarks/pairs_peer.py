"""Runs EQcorrscan's distance_matrix in its own environment, saves the result, and prints the time taken as JSON."""

import argparse
import json
import time

import numpy as np
import obspy
from eqcorrscan.utils.clustering import distance_matrix


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stretches", help="a .npy of events by channels by samples: windows, and the shift each side")
    parser.add_argument("output", help="a .npy for the distances")
    parser.add_argument("--rate", type=float, required=True)
    parser.add_argument("--shift", type=int, required=True, help="samples either way")
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args()
    header = {"sampling_rate": options.rate, "channel": "BHZ"}
    streams = [
        obspy.Stream([obspy.Trace(samples, header | {"station": f"S{n:02}"}) for n, samples in enumerate(event)])
        for event in np.load(options.stretches)
    ]
    # Its shift_len is the whole range, of which it takes half and rounds down.
    shift_len = (2 * options.shift + 0.5) / options.rate
    began = time.perf_counter()
    distances, *_ = distance_matrix(streams, shift_len, allow_individual_trace_shifts=True, cores=options.cores)
    print(json.dumps({"seconds": time.perf_counter() - began, "detections": []}))
    np.save(options.output, distances)


if __name__ == "__main__":
    main()
