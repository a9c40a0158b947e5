"""`cogent localize` beside Picasso's single-emitter MLE, and its scores on public stacks."""

import itertools
import os
import statistics
import time
from pathlib import Path

import pandas as pd
from harness import (
    MODEL,
    Table,
    cogent,
    duration,
    generate,
    megabytes,
    real,
    verdict,
)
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


def scores(truth: pd.DataFrame, found: pd.DataFrame | None = None) -> list[str]:
    """Those of cogent's latest run, unless others are given."""
    found = pd.read_csv(MODEL / "localizations.csv") if found is None else found
    return [f"{f_score(found, truth, nm):.3f}" for nm in (50, 20)]


def simulate(*flags: str | int) -> tuple[Path, pd.DataFrame]:
    folder = generate("stack", "stack", *flags)
    return folder / "stack.tif", pd.read_csv(folder / "truth.csv")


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


def race() -> Table:
    # Picasso's settings are tuned against the truth of a short stack, which also compiles it.
    stack, truth = simulate("--frames", 300, "--seed", 1)
    best = max(
        itertools.product(["gaussmle", "gaussmle-spherical"], [5, 7], [125, 250, 500, 1000]),
        key=lambda at: f_score(picasso(stack, *at)[0], truth, 50),
    )
    stack, truth = simulate("--frames", 12_000)
    # By turns, so that a change in the machine's speed affects both.
    runs = [(cogent("localize", stack, *CAMERA).seconds, *picasso(stack, *best)) for _ in range(5)]
    ours, theirs = (statistics.median(run[at] for run in runs) for at in (0, 2))
    verdict("Our time / Picasso's", ours / theirs, 0.25)
    name = f"12,000 frames of 64 × 64, with {len(truth):,} sources"
    return [
        [name, "cogent, with the width estimated", *scores(truth), duration(ours)],
        ["", "Picasso's single-emitter MLE", *scores(truth, runs[0][1]), duration(theirs)],
    ]


def stacks() -> list[Table]:
    rows = [["Simulated stack", "Program", "F at 50 nm", "F at 20 nm", "Time"], *race()]
    names = {"Frame": "frame", "x (nm)": "x [nm]", "y (nm)": "y [nm]"}
    for title, stack, table, (sigma, offset) in [
        ("NAIRR's", "2DGauss_LD_Train_Frame.tif", "2DGauss_LD_Train_xy.csv", (108.8, 500)),
        ("Deep-STORM's", "ArtificialDataset_demo1.tif", "positions_demo1.csv", (110, 100)),
    ]:
        truth = pd.read_csv(real(table)).rename(columns=names)
        name = f"{title} {truth.frame.max():,} frames, with {len(truth):,} sources"
        for flags in (f"--psf-sigma {sigma} --camera-offset {offset}", ""):
            run = cogent("localize", real(stack), "--pixel-size", 100, *flags.split())
            program = f"cogent with `{flags}`" if flags else "cogent with only `--pixel-size`"
            rows.append([name * bool(flags), program, *scores(truth), duration(run.seconds)])
    return [rows]


def growth() -> list[Table]:
    rows = [["Frames", "Nanoseconds a pixel", "F at 50 nm", "Peak memory"]]
    for frames, side in [(3000, 64), (48_000, 64), (768, 256), (48, 1024), (16, 2048)]:
        stack, truth = simulate("--frames", frames, "--rows", side)
        run = cogent("localize", stack, *CAMERA, "--psf-sigma", 110)
        name, pace = f"{frames:,} of {side:,} × {side:,}", 1e9 * run.seconds / (frames * side**2)
        rows.append([name, f"{pace:.0f}", scores(truth)[0], megabytes(run.peak_bytes)])
    return [rows]
