"""`cogent sysid` on simulated plants and on DaISy's records, beside ARX chosen by BIC.

Needs NumPy, SciPy and pandas. A simulated plant is trained on 300 samples and scored on 700. Its
fit is also set beside that of the true linear system, which noise and nonlinearity keep below 100.
DaISy's records are looked for under --data, and are trained on their first half.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from product import Cogent, find, parser
from scipy.signal import butter, cont2discrete, lfilter, lfiltic, sosfilt

Floats = NDArray[np.float64]
TRAIN, LENGTH, RUN_IN = 300, 1000, 1000
DAISY = ["ballbeam", "dryer", "exchanger", "flutter", "heating_system", "robot_arm"]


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
    if drive == "steps":
        holds = np.append(RUN_IN + rng.integers(5, 60), rng.integers(60, 200, 20))
        return np.repeat(rng.normal(size=len(holds)), holds)[:count]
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


def process(seed: int) -> Record:
    """A plant of low order as a process or a drive has it: with integrators, steps and limits."""
    rng = np.random.default_rng(seed)
    plant = ["lags", "integrator", "resonant", "integrator", "saturating"][seed % 5]
    drive = ["steps", "binary", "white", "multisine"][seed // 5 % 4]
    noise = str(rng.choice(["white", "coloured", "equation"]))
    delay = int(rng.integers(1, 11)) * (rng.random() < 0.6)
    kind = "resonant" if plant == "resonant" else "lags"
    order = int(rng.integers(2, 6) if kind == "resonant" else rng.integers(1, 4))
    response = np.append(np.zeros(delay), impulse_response(rng, kind, order))
    signal = excitation(rng, drive)
    linear = np.convolve(signal, response)[RUN_IN : RUN_IN + LENGTH]
    if noise == "equation":
        errors = np.convolve(rng.normal(size=len(signal)), response)[RUN_IN : RUN_IN + LENGTH]
        errors /= errors.std()
    else:
        errors = disturbance(rng, noise)
    if plant == "integrator":
        linear = np.cumsum(linear - (rng.random() < 0.5) * linear.mean())
    linear = (linear - linear[:TRAIN].mean()) / linear[:TRAIN].std()
    bent = linear
    if plant == "saturating":
        limit = rng.uniform(0.7, 2)
        bent = np.minimum(linear, limit) if rng.random() < 0.5 else limit * np.tanh(linear / limit)
    offset, level = 5 * rng.normal(size=2) * [1, rng.random() < 0.5]
    output = offset + bent + 10 ** rng.uniform(-2.5, -0.8) * errors
    kinds = {"plant": plant, "noise": noise, "input": drive}
    return Record(level + signal[RUN_IN:], output, offset + linear, kinds)


def fit(output: Floats, model: Floats, train: int) -> float:
    error = np.sqrt(np.mean((output - model)[train:] ** 2))
    return float(100 * (1 - error / output[train:].std()))


def arx(signal: Floats, output: Floats, train: int) -> Floats:
    """The simulation by ARX with an offset, whose order (1 to 10) and delay (to 12) BIC chooses."""
    start, best = 22, (np.inf, 0, 0, np.zeros(0))
    target = output[start:train]
    for order in range(1, 11):
        earlier = [output[start - lag : train - lag] for lag in range(1, order + 1)]
        for delay in range(13):
            delayed = [signal[start - lag : train - lag] for lag in range(delay, delay + order)]
            columns = np.column_stack([*earlier, *delayed, np.ones(len(target))])
            found = np.linalg.lstsq(columns, target)[0]
            left = np.mean((target - columns @ found) ** 2)
            bic = len(target) * np.log(left) + len(found) * np.log(len(target))
            if bic < best[0]:
                best = (bic, order, delay, found)
    _, order, delay, found = best
    bottom, first = np.append(1, -found[:order]), order + delay
    drive = lfilter(np.append(np.zeros(delay), found[order:-1]), 1, signal) + found[-1]
    state = lfiltic([1], bottom, output[:first][::-1])
    return np.append(output[:first], lfilter([1], bottom, drive[first:], zi=state)[0])


def scores(cogent: Cogent, signal: Floats, output: Floats, train: int) -> dict[str, float]:
    path = cogent.scratch / "record.txt"
    np.savetxt(path, np.column_stack([signal, output]))
    run = cogent.run("found", "sysid", path, "--train", train)
    summary = run.summary()
    with np.errstate(all="ignore"):
        peer = fit(output, arx(signal, output, train), train)
    # A simulation that runs away counts as no worse than a fit of zero.
    peer = peer if peer > 0 else 0.0
    found = {"fit": summary["test_fit"], "arx": peer, "order": summary["order"]}
    return found | {"seconds": run.seconds}


def simulated(cogent: Cogent, title: str, records: dict[int, Record]) -> None:
    table = pd.DataFrame(
        record.kind
        | scores(cogent, record.input, record.output, TRAIN)
        | {"true": fit(record.output, record.linear, TRAIN), "all": title, "seed": seed}
        for seed, record in records.items()
    )
    for column in ["all", *next(iter(records.values())).kind]:
        for name, part in table.groupby(column):
            print(
                f"{name}: {len(part)} plants, mean fit {part.fit.mean():.2f} (ARX "
                f"{part.arx.mean():.2f}, true system {part.true.mean():.2f}), median order "
                f"{part.order.median():.0f}, {part.seconds.median():.2f} s "
                f"(at most {part.seconds.max():.2f})"
            )
    behind = table[table.fit < table.arx - 3].drop(columns=["all", "seconds"])
    print(f"more than 3 points below ARX: {len(behind)}")
    if len(behind):
        print(behind.round(1).to_string(index=False))


def daisy(cogent: Cogent, folders: list[Path]) -> None:
    for name in DAISY:
        if path := find(folders, f"{name}.dat"):
            signal, output = np.loadtxt(path)[:, -2:].T
            found = scores(cogent, signal, output, len(output) // 2)
            print(
                f"{name}: order {found['order']}, fit {found['fit']:.2f} (ARX {found['arx']:.2f}), "
                f"{found['seconds']:.2f} s"
            )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["systems", "processes", "daisy"])
    options.add_argument("--first-seed", type=int, default=1000)
    asked = options.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cogent = Cogent(asked.cogent, Path(scratch))
        for title, draw, count in [("systems", simulate, 144), ("processes", process, 100)]:
            if asked.only in (None, title):
                seeds = range(asked.first_seed, asked.first_seed + count)
                simulated(cogent, title, {seed: draw(seed) for seed in seeds})
        if asked.only in (None, "daisy"):
            daisy(cogent, asked.data)


if __name__ == "__main__":
    main()
