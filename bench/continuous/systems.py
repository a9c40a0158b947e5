"""`cogent sysid` on simulated plants and on DaISy's records, beside ARX chosen by BIC."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from harness import DATA, Table, cogent, real, verdict
from numpy.typing import NDArray
from scipy.signal import butter, cont2discrete, lfilter, lfiltic, sosfilt

Floats = NDArray[np.float64]
TRAIN, LENGTH, RUN_IN = 300, 1000, 1000
# The method was developed on the seeds below this one.
FIRST_SEED = 10_000
DAISY = {
    "Ball and beam": "ballbeam",
    "Hair dryer": "dryer",
    "Heat exchanger": "exchanger",
    "Flutter": "flutter",
    "Heating": "heating_system",
    "Robot arm": "robot_arm",
}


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


def scores(signal: Floats, output: Floats, train: int) -> dict[str, float]:
    np.savetxt(DATA / "record.txt", np.column_stack([signal, output]))
    own = cogent("sysid", DATA / "record.txt", "--train", train).summary["test_fit"]
    with np.errstate(all="ignore"):
        peer = fit(output, arx(signal, output, train), train)
    return {"fit": own, "arx": peer if np.isfinite(peer) else -np.inf}


def scored(title: str, records: dict[int, Record]) -> list[str]:
    table = pd.DataFrame(
        record.kind
        | scores(record.input, record.output, TRAIN)
        | {"true": fit(record.output, record.linear, TRAIN), "seed": seed}
        for seed, record in records.items()
    )
    behind, ahead = table[table.fit < table.arx - 3], table[table.fit > table.arx + 3]
    print(behind.round(1).to_string(index=False))
    # In the mean, a simulation of ARX that runs away counts as no worse than a fit of zero.
    table["arx"] = table.arx.clip(lower=0)
    print(f"With that floor, {sum(table.fit < table.arx - 3)} are more than 3 points below ARX")
    verdict("Plants more than 3 points below ARX", len(behind), 0)
    verdict("ARX's mean fit / ours", table.arx.mean() / table.fit.mean(), 1)
    fits = [f"{fit:.1f}" for fit in (*table[["fit", "arx", "true"]].mean(), table.fit.min())]
    return [f"{len(table)} {title}", *fits, str(len(ahead)), str(len(behind))]


def plants() -> list[Table]:
    rows = [["Simulated plants", "Mean fit", "ARX", "The true linear system", "Our worst fit"]]
    rows[0] += ["More than 3 points above ARX", "More than 3 below"]
    for title, draw, count in [
        ("systems of order 2 to 10, with delays, drift and mild nonlinearity", simulate, 144),
        ("processes of low order, with integrators, steps and saturation", process, 100),
    ]:
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        rows.append(scored(title, {seed: draw(seed) for seed in seeds}))
    return [rows]


def daisy() -> list[Table]:
    records = [np.loadtxt(real(f"{name}.dat"))[:, -2:].T for name in DAISY.values()]
    found = [scores(signal, output, len(output) // 2) for signal, output in records]
    verdict("Greatest lead of ARX", max(own["arx"] - own["fit"] for own in found), 3)
    keys = {"`cogent sysid`": "fit", "ARX": "arx"}
    rows = [
        [name, *(f"{own[key]:.1f}" if own[key] > 0 else "Below 0" for own in found)]
        for name, key in keys.items()
    ]
    return [[["Record", *DAISY], *rows]]
