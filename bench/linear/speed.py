"""`cogent solve` beside its peers, on simulated problems with a dense Φ.

Every solver is given the optimal penalty or bound. It is run from cold at a loose tolerance, and
again at tighter ones until it meets the target. Only that last run counts.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import DATA, Measured, Table, cogent, duration, generate, megabytes

# CoGEnT's paper takes the penalty with the least error: this one, of six tried with 200 groups.
GROUPS = "--groups groups.txt --lambda 0.3"
# The lasso's target is a relative gap. The others' is the objective's distance from the optimum.
GAP, DISTANCE = 1e-4, 1e-6
#: The seconds for one fit of a peer.
LIMIT = 60
Summary = dict[str, Any]


def enter(flags: str) -> Summary:
    """Goes to the folder of a simulated problem, and gives its facts."""
    os.chdir(generate("linear", "linear", *flags.split()))
    os.sync()
    truth: Summary = json.loads(Path("truth.json").read_text())
    return truth


def solve(flags: str) -> Measured:
    return cogent("solve", "operator.npy", "y.npy", *flags.split())


def loosest(tol: float, run: Callable[[float], tuple[float, float] | None], target: float) -> str:
    """The time of the first try of `run`, which gives seconds and an error, to meet the target."""
    while tol > 1e-16:
        if (result := run(tol)) is None:
            return f"Over {LIMIT} s"
        print(f"tolerance {tol:.1e}: {result[0]:.3f} s, error {result[1]:.1e}", flush=True)
        if result[1] <= target:
            return duration(result[0])
        tol /= 3
    return "Never reaches it"


def peer(name: str, best: Summary, by_gap: bool, tol: float) -> tuple[float, float] | None:
    python = DATA / "peers-adelie/bin/python" if name == "adelie" else sys.executable
    line = [python, Path(__file__).with_name("peer.py"), name, best["lambda"], best["tau"], tol]
    run = subprocess.run([*map(str, line), str(LIMIT)], stdout=subprocess.PIPE, check=False)
    if run.returncode == -signal.SIGALRM:
        return None
    run.check_returncode()
    fit = json.loads(run.stdout.splitlines()[-1])
    if not by_gap:
        return fit["seconds"], (fit["loss"] + best["lambda"] * fit["norm"]) / best["objective"] - 1
    # The gap for the bound that its solution has, or that it was given.
    bound = best["tau"] if name == "spgl1" else fit["norm"]
    return fit["seconds"], (bound * fit["dual"] - fit["alignment"]) / fit["loss"]


def compare(
    title: str, flags: str, best: Summary, peers: dict[str, float], by_gap: bool = False
) -> Table:
    """The rows of one problem. Each peer comes with its first tolerance."""
    runs, target = [], GAP if by_gap else DISTANCE

    def ours(tol: float) -> tuple[float, float]:
        runs.append(solve(f"{flags} --tol {tol}"))
        got = runs[-1].summary
        error = got["relative_gap"] if by_gap else got["objective"] / best["objective"] - 1
        return got["seconds"]["solve"], error

    seconds = loosest(GAP if by_gap else 1e-2, ours, target)
    size = f"{title}, {best['rows']:,} × {best['cols']:,}"
    rows = [[size, "cogent", seconds, duration(runs[-1].seconds), megabytes(runs[-1].peak_bytes)]]
    for name, tol in peers.items():
        rows.append(["", name, loosest(tol, partial(peer, name, best, by_gap), target), "", ""])
    return rows


def dense() -> list[Table]:
    rows = [["Problem", "Solver", "Solve", "File to model", "Peak memory"]]
    bound = f"--tau {enter('--rows 5000 --cols 20000')['tau']}"
    best = solve(f"{bound} --tol 1e-7").summary
    # The tolerances at which the peers' own tests ask for about the target gap.
    gap, size = GAP * best["objective"], float(np.sum(np.load("y.npy") ** 2))
    peers = {"skglm": gap / best["tau"] / best["rows"], "celer": gap / size, "spgl1": GAP}
    rows += compare("Lasso", bound, best, peers | {"scikit-learn": gap / size}, by_gap=True)

    enter("--atoms group --groups 500")
    best = solve(f"{GROUPS} --tol 1e-7").summary
    rows += compare("500 overlapping groups", GROUPS, best, {"adelie": 1e-8, "skglm": 1e-6})

    best = solve(f"--atoms oscar --tau {enter('--atoms oscar')['tau']} --tol 1e-7").summary
    best["objective"] += best["lambda"] * best["tau"]
    rows += compare("OSCAR", f"--atoms oscar --lambda {best['lambda']}", best, {"sortedl1": 1e-3})
    shutil.rmtree(DATA / "linear")
    return [rows]
