"""`cogent localize` beside Picasso's single-emitter MLE, and its scores on public stacks.

Needs `pip install picassosr`. Real data is looked for under --data: NAIRR's
2DGauss_LD_Train_Frame.tif and 2DGauss_LD_Train_xy.csv, and Deep-STORM's
ArtificialDataset_demo1.tif and positions_demo1.csv.
"""

import itertools
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from product import Cogent, find, parser
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import KDTree

COLUMNS = ["frame", "x [nm]", "y [nm]"]
CAMERA = ("--pixel-size", 100, "--camera-offset", 100)


def f_score(found: pd.DataFrame, truth: pd.DataFrame, radius: float) -> float:
    """F1 of the largest one-to-one matching within `radius` nanometres, frame by frame."""
    a, b = (KDTree(table[COLUMNS].to_numpy() * [1e6, 1, 1]) for table in (found, truth))
    near = a.sparse_distance_matrix(b, radius, output_type="coo_matrix").tocsr()
    matched = int((maximum_bipartite_matching(near) >= 0).sum())
    return 2 * matched / (len(found) + len(truth))


def scores(found: pd.DataFrame, truth: pd.DataFrame) -> str:
    at = ", ".join(f"{f_score(found, truth, nm):.4f} at {nm} nm" for nm in (50, 20))
    return f"{len(found)} found of {len(truth)}, F-score {at}"


def picasso(stack: Path, method: str, box: int, gradient: float) -> tuple[pd.DataFrame, float]:
    """Picasso's localisations from the file, on every core, and the seconds they took."""
    from picasso import io, lib, localize

    # Its own settings never give it the last core.
    lib.n_workers = lambda *_, **__: len(os.sched_getaffinity(0))
    camera = {"Baseline": 100, "Sensitivity": 1, "Gain": 1, "Qe": 1, "Pixelsize": 100}
    start = time.perf_counter()
    movie, _ = io.load_movie(str(stack))
    spots, _ = localize.identify(movie, gradient, box)
    found, _ = localize.fit(
        movie, camera_info=camera, identifications=spots, box=box, fitting_method=method
    )
    seconds = time.perf_counter() - start
    # Picasso counts frames from 0, and has its origin at the first pixel's centre.
    table = dict(
        zip(COLUMNS, [found.frame + 1, 100 * found.x + 50, 100 * found.y + 50], strict=True)
    )
    return pd.DataFrame(table).dropna(), seconds


def race(cogent: Cogent, frames: int, repeats: int) -> None:
    # Picasso's settings are tuned against the truth of a short stack, which also compiles it.
    trial = cogent.run("trial", "generate", "stack", "--frames", 300, "--seed", 1)
    methods = ["gaussmle", "gaussmle-spherical"]
    best = max(
        itertools.product(methods, [5, 7], [125.0, 250.0, 500.0, 1000.0]),
        key=lambda at: f_score(
            picasso(trial.out / "stack.tif", *at)[0], trial.table("truth.csv"), 50
        ),
    )
    made = cogent.run("stack", "generate", "stack", "--frames", frames)
    stack, truth = made.out / "stack.tif", made.table("truth.csv")
    ours, theirs = [], []
    for _ in range(repeats):
        ours.append(cogent.run("found", "localize", stack, *CAMERA))
        theirs.append(picasso(stack, *best))
    print(f"simulated, {frames} frames of 64 x 64; the median time of {repeats} runs")
    seconds = np.median([run.seconds for run in ours])
    print(f"  cogent: {seconds:.2f} s, {scores(ours[0].table('localizations.csv'), truth)}")
    seconds = np.median([run[1] for run in theirs])
    print(f"  Picasso {best}: {seconds:.2f} s, {scores(theirs[0][0], truth)}")


def growth(cogent: Cogent) -> None:
    for frames, side in [(3000, 64), (48_000, 64), (768, 256), (48, 1024), (16, 2048)]:
        made = cogent.run("stack", "generate", "stack", "--frames", frames, "--rows", side)
        run = cogent.run("found", "localize", made.out / "stack.tif", *CAMERA, "--psf-sigma", 110)
        pace = 1e9 * run.seconds / (frames * side**2)
        print(
            f"{frames} frames of {side} x {side}: {run.seconds:.2f} s, "
            f"{pace:.0f} ns a pixel, {run.mebibytes:.0f} MiB, "
            f"{scores(run.table('localizations.csv'), made.table('truth.csv'))}"
        )


def public(cogent: Cogent, folders: list[Path]) -> None:
    stacks = [
        ("2DGauss_LD_Train_Frame.tif", "2DGauss_LD_Train_xy.csv", (108.8, 500)),
        ("ArtificialDataset_demo1.tif", "positions_demo1.csv", (110, 100)),
    ]
    names = {"Frame": "frame", "x (nm)": "x [nm]", "y (nm)": "y [nm]"}
    for name, truth_name, (sigma, offset) in stacks:
        if (stack := find(folders, name)) and (truth_path := find(folders, truth_name)):
            truth = pd.read_csv(truth_path).rename(columns=names)
            for flags in [("--psf-sigma", sigma, "--camera-offset", offset), ()]:
                run = cogent.run("found", "localize", stack, "--pixel-size", 100, *flags)
                print(
                    f"{name} {' '.join(map(str, flags))}: "
                    f"{scores(run.table('localizations.csv'), truth)}, "
                    f"sigma {run.summary()['psf_sigma']:.1f} nm, {run.seconds:.2f} s"
                )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--frames", type=int, default=12_000)
    options.add_argument("--repeats", type=int, default=1)
    options.add_argument("--only", choices=["race", "growth", "public"])
    asked = options.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cogent = Cogent(asked.cogent, Path(scratch))
        if asked.only in (None, "race"):
            race(cogent, asked.frames, asked.repeats)
        if asked.only in (None, "growth"):
            growth(cogent)
        if asked.only in (None, "public"):
            public(cogent, asked.data)


if __name__ == "__main__":
    main()
