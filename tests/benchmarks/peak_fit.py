"""Speed and accuracy of peak fitting: `python -m tests.benchmarks.peak_fit DATA`.

hplc-py is GPL, so it gets an environment of its own: `python -m venv peer`, `peer/bin/pip install hplc-py`,
then `--peer peer/bin/python`. `--accuracy` adds simulated runs and overlaps of real peaks.
"""

import argparse
import json
import subprocess
import time
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from deltabus.integration import fitting
from deltabus_contracts.lab import parse_lab
from tests.benchmarks.bench import DATA
from tests.support import overlaps, voc
from tests.support.cli import rms_error
from tests.support.inputs import read

# Its time is in minutes. Like deltabus it gets the whole trace, one beam after the other.
PEER = """
import json, sys, time, warnings
import pandas
from hplc.quant import Chromatogram
warnings.simplefilter("ignore")
table, seconds = pandas.read_csv(sys.argv[1]), []
for beam in table.columns[1:]:
    frame = pandas.DataFrame({"time": table["time_s"] / 60, "signal": table[beam] / table[beam].max() * 1000})
    start = time.process_time()
    Chromatogram(frame).fit_peaks(approx_peak_width=1.0, verbose=False)
    seconds.append(time.process_time() - start)
print(json.dumps(seconds))
"""
KINDS = {
    "1 to 1.8 widths apart, 0.2 to 1.2 times the size": {},
    "0.01 to 0.2 times the size": {"sizes": (0.01, 0.2)},
    "1 to 5 times the size": {"sizes": (1, 5)},
    "widths and tails differ by 8 %": {"spread": 0.08},
    "0.5 to 1 width apart": {"separation": (0.5, 1.0)},
    "0.2 to 0.5 widths apart": {"separation": (0.2, 0.5)},
}
# With how many draws of each real peak.
REAL_KINDS = {
    "alone": (1, {"sizes": (0, 0)}),
    "1 to 2 widths apart": (8, {}),
    "1 to 2 widths apart, 8 % wider or narrower": (4, {"stretch": 0.08}),
    "0.7 to 1 width apart": (8, {"separation": (0.7, 1.0)}),
    "0.7 to 1 width apart, 40 to 160 permil off": (8, {"separation": (0.7, 1.0), "permil": (40, 160)}),
    "0.7 to 1 width apart, 8 % wider or narrower": (4, {"separation": (0.7, 1.0), "stretch": 0.08}),
    "0.5 to 0.7 widths apart": (4, {"separation": (0.5, 0.7)}),
}


def speed(case, peer, peer_runs):
    lab = parse_lab((case / "lab.toml").read_text(encoding="utf-8"))
    runs, seconds = read(case / "input").runs, {}
    for run in runs * 3:
        start = time.process_time()
        fitting.integrate(run.traces[0], lab.methods["voc"])
        seconds.setdefault(run.info.file, []).append(time.process_time() - start)
    ours = {file: float(np.median(each)) for file, each in seconds.items()}
    print(f"deltabus: {np.mean(list(ours.values())):.3f} s of CPU a run, at most {max(ours.values()):.3f} s")
    samples = [
        {"sample": sample, "analyte": analyte, "quantity": "d13C", "value": it.value}
        for (sample, analyte), it in voc.values_of(runs, lab).items()
    ]
    print("{:.3f} permil RMS; the limit is {}".format(*rms_error(case, samples)))
    for file in list(ours)[: peer_runs if peer else 0]:
        beams = json.loads(subprocess.check_output([peer, "-c", PEER, case / "input" / file]))
        print(
            f"hplc-py on {file}: {sum(beams):.1f} s ({beams[0]:.1f} s on m/z 44) against {ours[file]:.3f} s, "
            f"{sum(beams) / ours[file]:.0f} times as long"
        )


def accuracy(data):
    for name, kind in KINDS.items():
        error, U = voc.errors([voc.draw(1000 + seed, **kind) for seed in range(25)]).T
        print(f"{name}: {voc.rms(error):.3f} permil RMS, {np.mean(np.abs(error) <= U):.0%} within U")
    sources = [overlaps.real_peak(data, *source) for source in overlaps.SOURCES]
    groups = ["overloaded H2" if file == overlaps.OVERLOADED else gas for file, gas, *_ in overlaps.SOURCES]
    for number, (name, (draws, kind)) in enumerate(REAL_KINDS.items()):
        by_group = {}
        for k, (source, group) in enumerate(zip(sources, groups, strict=True)):
            for seed in range(draws if "H2" in group or "permil" not in kind else 0):
                made = overlaps.overlap(source, [k, seed, number, 7], **kind)
                by_group.setdefault(group, []).append(made)
        for group, made in by_group.items():
            with Pool() as pool:
                rows = pool.map(overlaps.Overlap.compare, made, chunksize=1)
            error, u, summed, to_isodat, flagged, unlike = np.array(rows).T
            outside = ~(np.abs(error) <= 2 * u)
            silent = outside & (flagged == 0)
            print(
                f"{len(rows)} real {group} peaks, {name}: fit {voc.rms(error):.2f} and summation "
                f"{voc.rms(summed):.2f} permil RMS; median u {np.nanmedian(u):.2f}, "
                f"{np.sum(~outside)} within 2u ({np.sum(np.abs(error + to_isodat) <= 2 * u)} of Isodat), "
                f"{flagged.sum():.0f} flagged; {silent.sum()} outside with no flag, "
                f"{np.sum(silent & (unlike == 0))} with a standard",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", default=DATA)
    parser.add_argument("--peer", help="a Python that has hplc-py")
    parser.add_argument("--peer-runs", type=int, default=2)
    parser.add_argument("--accuracy", action="store_true")
    options = parser.parse_args()
    speed(options.data / "cases" / "voc-overlap", options.peer, options.peer_runs)
    if options.accuracy:
        accuracy(options.data)


if __name__ == "__main__":
    main()
