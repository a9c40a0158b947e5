"""Simulated problems, and the wheel's command."""

import subprocess
import sysconfig
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

COGENT = Path(sysconfig.get_path("scripts"), "cogent")
Array = NDArray[Any]


def cogent(*arguments: object) -> str:
    """The standard output of a command that must succeed."""
    command = [str(COGENT), *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def low_rank(rows: int = 80, cols: int = 50, seed: int = 0) -> tuple[Array, Array]:
    """A matrix of rank 3, and 40% of it with a little noise and NaN elsewhere."""
    random = np.random.default_rng(seed)
    truth = random.normal(size=(rows, 3)) @ random.normal(size=(3, cols))
    noisy = truth + 0.05 * random.normal(size=truth.shape)
    return truth, np.where(random.random(truth.shape) < 0.4, noisy, np.nan)


def listed(holes: Array) -> tuple[Array, Array]:
    """The pairs of indices that have a value, and those values."""
    return np.argwhere(~np.isnan(holes)), holes[~np.isnan(holes)]


def regression(rows: int = 80, cols: int = 24, seed: int = 0) -> tuple[Array, Array, Array]:
    """X, y, and coefficients of which the first four are not zero. The intercept is 5."""
    random = np.random.default_rng(seed)
    X, truth = random.normal(size=(rows, cols)), np.r_[3.0, -2.0, 1.5, 2.5, np.zeros(cols - 4)]
    return X, X @ truth + 5 + 0.1 * random.normal(size=rows), truth


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))
