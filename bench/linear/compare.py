"""Times `cogent solve` beside its peers, on simulated problems of the CoGEnT journal paper.

    python compare.py COGENT FOLDER lasso|groups|oscar|large [--python PYTHON] [--peers NAME ...]

FOLDER keeps the problems between runs. PYTHON has the peers: celer, skglm, scikit-learn, spgl1 and
sortedl1, or adelie, which needs an environment of its own. Reading files is timed for nobody.

Every solver is given the optimal penalty or bound. It is run from cold at a loose tolerance, and
again at tighter ones until it meets the target. Only that last run counts.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROBLEMS = {
    "lasso": "--rows 5000 --cols 20000",
    "groups": "--atoms group --groups 1000",
    "oscar": "--atoms oscar",
    "large": "--atoms group --groups 2000",
}
PEERS = {
    "lasso": ["celer", "skglm", "scikit-learn", "spgl1"],
    "groups": ["skglm-group", "adelie", "adelie-path"],
    "oscar": ["sortedl1"],
}
# The paper takes the penalty with the least error: this one, of six tried with 200 groups.
GROUP_PENALTY = 0.3
# The lasso's target is a relative gap. The others' is the objective's distance from the optimum.
GAP, DISTANCE = 1e-4, 1e-6
Result = dict[str, Any]


@dataclass
class Bench:
    cogent: Path
    folder: Path
    python: str
    limit: float

    def solve(self, flags: str) -> Result:
        """The summary of a run, with its peak memory."""
        line = f"solve operator.npy y.npy {flags} --out fit --json --quiet".split()
        with subprocess.Popen([self.cogent, *line], cwd=self.folder, stdout=subprocess.PIPE) as run:
            summary: Result = json.loads(run.stdout.read() if run.stdout else b"")
            summary["peak"] = os.wait4(run.pid, 0)[2].ru_maxrss * 1024
        return summary

    def peer(self, name: str, best: Result, tol: float) -> Result | None:
        numbers = map(str, (best["lambda"], best["tau"], tol, self.limit))
        script = Path(__file__).with_name("peer.py")
        line = [self.python, str(script), name, str(self.folder), *numbers]
        run = subprocess.run(line, stdout=subprocess.PIPE, check=False)
        if run.returncode == -signal.SIGALRM:
            return None
        run.check_returncode()
        result: Result = json.loads(run.stdout.splitlines()[-1])
        return result

    def optimum(self, flags: str) -> Result:
        kept = self.folder / "optimum.json"
        if not kept.exists():
            kept.write_text(json.dumps(self.solve(f"{flags} --tol 1e-7")))
        best: Result = json.loads(kept.read_text())
        return best


def tighten(
    name: str, tol: float, run: Callable[[float], tuple[float, float] | None], target: float
) -> None:
    """Prints each try of `run`, which gives seconds and an error, until one meets the target."""
    while tol > 1e-16:
        result = run(tol)
        if result is None:
            print(f"{name:14} tol {tol:.1e}  past the time limit", flush=True)
            return
        met = "meets the target" if result[1] <= target else ""
        print(
            f"{name:14} tol {tol:.1e}  {result[0]:8.3f} s  error {result[1]:.1e}  {met}", flush=True
        )
        if met:
            return
        tol /= 3


def compare(bench: Bench, problem: str, peers: list[str], first: float | None) -> None:
    truth = json.loads((bench.folder / "truth.json").read_text())
    atoms = {"lasso": "", "groups": "--groups groups.txt", "oscar": "--atoms oscar"}[problem]
    size = f"--lambda {GROUP_PENALTY}" if problem == "groups" else f"--tau {truth['tau']}"
    best = bench.optimum(f"{atoms} {size}")
    least = best["objective"]
    if problem == "oscar":
        least, size = least + best["lambda"] * best["tau"], f"--lambda {best['lambda']}"
    target = GAP if problem == "lasso" else DISTANCE

    def ours(tol: float) -> tuple[float, float]:
        summary = bench.solve(f"{atoms} {size} --tol {tol}")
        share = summary["peak"] / (8 * truth["rows"] * truth["cols"])
        print(f"{'':14} {summary['seconds']['total']:.2f} s with files, peak {share:.2f} of Φ")
        error = summary["relative_gap"] if problem == "lasso" else summary["objective"] / least - 1
        return summary["seconds"]["solve"], error

    tighten("cogent", GAP if problem == "lasso" else 1e-2, ours, target)
    for name in peers:

        def theirs(tol: float, name: str = name) -> tuple[float, float] | None:
            fit = bench.peer(name, best, tol)
            if fit is None:
                return None
            if problem != "lasso":
                return fit["seconds"], (fit["loss"] + best["lambda"] * fit["norm"]) / least - 1
            # The gap for the bound that its solution has, or that it was given.
            bound = best["tau"] if name == "spgl1" else fit["norm"]
            return fit["seconds"], (bound * fit["dual"] - fit["alignment"]) / fit["loss"]

        tighten(name, first or first_tolerance(name, best, bench.folder), theirs, target)


def first_tolerance(name: str, best: Result, folder: Path) -> float:
    """For the lasso, the tolerance at which a peer's own test asks for about the target gap."""
    import numpy as np

    gap = GAP * float(best["objective"])
    if name in ("celer", "scikit-learn"):
        return gap / float(np.sum(np.load(folder / "y.npy") ** 2))
    if name == "skglm":
        return gap / float(best["tau"] * best["rows"])
    return {"spgl1": GAP, "sortedl1": 1e-3, "skglm-group": 1e-6}.get(name, 1e-8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cogent", type=lambda path: Path(path).resolve())
    parser.add_argument("folder", type=Path)
    parser.add_argument("problem", choices=PROBLEMS)
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--peers", nargs="*")
    parser.add_argument("--first", type=float, help="the peers' first tolerance")
    parser.add_argument("--limit", type=float, default=600, help="seconds for one fit of a peer")
    args = parser.parse_args()
    bench = Bench(args.cogent, args.folder / args.problem, args.python, args.limit)
    if not (bench.folder / "truth.json").exists():
        flags = PROBLEMS[args.problem].split()
        subprocess.run(
            [args.cogent, "generate", "linear", *flags, "--out", bench.folder], check=True
        )
    if args.problem == "large":
        flags_of_run = f"--groups groups.txt --lambda {GROUP_PENALTY} --tol {GAP} --local-workers 2"
        print(json.dumps(bench.solve(flags_of_run), indent=2))
    else:
        compare(
            bench,
            args.problem,
            PEERS[args.problem] if args.peers is None else args.peers,
            args.first,
        )


if __name__ == "__main__":
    main()
