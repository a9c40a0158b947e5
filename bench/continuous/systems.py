"""`cogent sysid` on simulated systems of many kinds, trained on 300 samples and scored on 700.

Needs NumPy, SciPy and pandas. A fit is set beside that of the true linear system, which noise and
nonlinearity keep below 100.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from product import Cogent, parser
from scipy.signal import butter, cont2discrete, lfilter, sosfilt

Floats = NDArray[np.float64]
TRAIN, LENGTH, RUN_IN = 300, 1000, 1000


@dataclass
class Record:
    """A simulated record, the true linear system's part of its output, and what kind it is."""

    input: Floats
    output: Floats
    linear: Floats
    kind: dict[str, str]


def impulse_response(rng: np.random.Generator, plant: str, order: int) -> Floats:
    steps = np.arange(RUN_IN)
    if plant == "lags":
        constants = rng.uniform(2, 25) * np.append(1, 10 ** rng.uniform(-1.5, 0, order - 1))
        response: Floats = (steps == 1).astype(np.float64)
        for constant in constants:
            top, bottom, _ = cont2discrete(([1], [constant, 1]), 1, "zoh")
            response = lfilter(top[0][1:], bottom, response)
        return response
    pairs = order // 2
    angles = rng.uniform(0.05, 2.0 if plant == "resonant" else 3.0, pairs)
    if plant == "resonant":
        radii = np.exp(-angles * 10 ** rng.uniform(-2, -0.7, pairs)).clip(max=0.993)
    else:
        radii = rng.uniform(0.3, 0.97, pairs)
    poles = np.append(radii * np.exp(1j * angles), rng.uniform(0, 0.97, order % 2))
    sizes = 10 ** rng.uniform(-1.5, 0, len(poles)) * np.sqrt(1 - np.abs(poles) ** 2)
    gains = sizes * np.exp(2j * np.pi * rng.random(len(poles)))
    tail = (gains * poles ** steps[:-1, None]).real.sum(axis=1)
    return np.append(rng.normal() * np.abs(tail).max() * (rng.random() < 0.4), tail)


def excitation(rng: np.random.Generator, drive: str) -> Floats:
    count = RUN_IN + LENGTH
    if drive == "white":
        return rng.normal(size=count)
    if drive == "binary":
        flips = np.where(rng.random(count) < rng.uniform(0.1, 0.5), -1.0, 1.0)
        return np.cumprod(flips, dtype=np.float64)
    period = rng.choice([256, 512, 1024])
    lines = np.arange(1, int(rng.uniform(0.1, 0.45) * period))
    turns = np.arange(count)[:, None] * lines / period + rng.random(len(lines))
    return np.asarray(np.cos(2 * np.pi * turns).sum(axis=1) / np.sqrt(len(lines) / 2))


def disturbance(rng: np.random.Generator, noise: str) -> Floats:
    white, other = rng.normal(size=(2, RUN_IN + LENGTH))
    if noise == "white":
        return np.asarray(white[RUN_IN:])
    if noise == "smooth":
        values = sosfilt(butter(8, rng.uniform(0.2, 0.7), output="sos"), white)
        return np.asarray(values[RUN_IN:] / values.std())
    if noise == "coloured":
        pole = rng.uniform(0.5, 0.95) * np.exp(1j * rng.uniform(0, 1.5) * (rng.random() < 0.5))
        values = lfilter([1, rng.uniform(-0.5, 0.9)], np.poly([pole, pole.conjugate()]).real, white)
        return np.asarray(values[RUN_IN:] / values.std())
    drift = lfilter([1], [1, -rng.choice([0.97, 0.99, 0.997, 1.0])], other)[RUN_IN:]
    drift = (drift - drift[:TRAIN].mean()) / drift.std()
    fast = lfilter([1], [1, -rng.uniform(0, 0.8)], white)[RUN_IN:]
    return np.asarray(drift + rng.uniform(0.1, 1) * fast / fast.std())


def simulate(seed: int) -> Record:
    rng = np.random.default_rng(seed)
    plant = ["lags", "resonant", "damped"][seed % 3]
    noise = ["white", "coloured", "drift", "smooth"][seed // 3 % 4]
    drive = ["binary", "white", "multisine"][seed // 12 % 3]
    delay = int(rng.integers(1, 9)) * (rng.random() < 0.5)
    response = np.append(np.zeros(delay), impulse_response(rng, plant, int(rng.integers(2, 11))))
    signal = excitation(rng, drive)
    if rng.random() < 0.3:
        signal[:RUN_IN] = rng.normal()
    linear = np.convolve(signal, response)[RUN_IN : RUN_IN + LENGTH]
    linear /= linear.std()
    is_bent = rng.random() < 0.4
    square, cube = is_bent * rng.normal(size=2) * [0.025, 0.01]
    bend = square * (linear**2 - 1) + cube * (linear**3 - 3 * linear)
    offset, level = 5 * rng.normal(size=2)
    output = offset + linear + bend + 10 ** rng.uniform(-2, -0.6) * disturbance(rng, noise)
    kind = {
        "plant": plant,
        "noise": noise,
        "input": drive,
        "delay": "delayed" if delay else "prompt",
        "law": "nonlinear" if is_bent else "linear",
    }
    return Record(level + signal[RUN_IN:], output, offset + linear, kind)


def fit(output: Floats, model: Floats) -> float:
    error = np.sqrt(np.mean((output - model)[TRAIN:] ** 2))
    return float(100 * (1 - error / output[TRAIN:].std()))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, nargs=2, default=[1000, 1144], metavar=("FROM", "TO"))
    asked, rows = options.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        cogent, path = Cogent(asked.cogent, Path(scratch)), Path(scratch) / "record.txt"
        for record in map(simulate, range(*asked.seeds)):
            np.savetxt(path, np.column_stack([record.input, record.output]))
            run = cogent.run("found", "sysid", path, "--train", TRAIN)
            summary, true = run.summary(), fit(record.output, record.linear)
            scores = {"fit": summary["test_fit"], "true": true, "order": summary["order"]}
            rows.append(record.kind | scores | {"seconds": run.seconds, "all": "all"})
    table = pd.DataFrame(rows)
    table["excess"] = np.log((100 - table.fit) / (100 - table.true))
    for column in ["all", *record.kind]:
        for name, part in table.groupby(column):
            print(
                f"{name}: {len(part)} systems, mean fit {part.fit.mean():.2f} (true system "
                f"{part.true.mean():.2f}), error {np.exp(part.excess.mean()):.3f} times the true "
                f"system's, median order {part.order.median():.0f}, "
                f"{part.seconds.median():.2f} s (at most {part.seconds.max():.2f})"
            )


if __name__ == "__main__":
    main()
