"""What the benchmarks share: timed processes, simulated and real data, and targets."""

import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
BINARY = Path(os.environ.get("COGENT", TARGET / "release/cogent")).resolve()
DATA = Path(os.environ.get("COGENT_BENCH_DATA", ROOT / "bench/data")).resolve()
MODEL = DATA / "model"
FIRST_RELEASE = DATA / "first-release"
#: The variables that pass --data and --first-release on to the parts.
REAL, BESIDE_RELEASE = "COGENT_BENCH_REAL", "COGENT_BENCH_BESIDE_RELEASE"

NETFLIX_ROWS = 480_189
# Settings were developed on seed 0, so the benchmarks draw other data.
SEED = 1

Word = str | Path | int | float
#: A header, and the rows.
Table = list[list[str]]
Value = TypeVar("Value")


@dataclass
class Measured:
    """One process, from its start to its end."""

    seconds: float
    peak_bytes: int
    lines: list[tuple[float, str]]
    """Standard output, with the time at which each line came."""
    processor_seconds: float
    log: str

    @property
    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = json.loads("".join(line for _, line in self.lines))
        return summary


def measure(command: Sequence[Word]) -> Measured:
    """Runs a command that must succeed."""
    with tempfile.TemporaryFile("w+") as log, tempfile.NamedTemporaryFile("w+") as usage:
        # A child's peak memory starts from its parent's, so a small program starts the command.
        words = ["/usr/bin/time", "-f", "%M %U %S", "-o", usage.name, *map(str, command)]
        start = time.perf_counter()
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=log, text=True) as process:
            lines = [(time.perf_counter() - start, line) for line in process.stdout or ()]
        seconds = time.perf_counter() - start
        log.seek(0)
        said = log.read()
        if process.returncode != 0:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{said[-4000:]}")
        kibibytes, user, system = usage.read().split()
    return Measured(seconds, int(kibibytes) * 1024, lines, float(user) + float(system), said)


def timed(work: Callable[[], Value]) -> tuple[Value, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def median_run(run: Callable[[], Measured], repeats: int = 3) -> Measured:
    """The run of median duration."""
    runs = [run() for _ in range(repeats)]
    middle = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == middle)


def cogent(*words: Word) -> Measured:
    """Runs a command that solves, from its input files to the folder MODEL."""
    return measure([BINARY, *words, "--out", MODEL, "--json"])


def complete(
    folder: Path, flags: str, binary: Word = BINARY, under: Sequence[str] = ()
) -> Measured:
    """Runs `cogent complete` from the text file to the model, scoring the test file."""
    files: list[Word] = [folder / "train.txt", "--test", folder / "test.txt", "--out", MODEL]
    return measure([*under, binary, "complete", *files, "--json", *flags.split()])


def generate(name: str, *words: Word) -> Path:
    """The folder of what `cogent generate` simulates."""
    measure([BINARY, "generate", *words, "--out", DATA / name])
    return DATA / name


def simulated(name: str, flags: str) -> Path:
    """The folder of simulated ratings with these flags, in the page cache."""
    folder = DATA / name
    if not (folder / "truth.json").exists():
        generate(name, "ratings", "--plain", *flags.split())
        os.sync()
    with (folder / "train.txt").open("rb") as file:
        while file.read(1 << 24):
            pass
    return folder


def netflix(share: float = 1.0) -> Path:
    """The Netflix preset with this share of its rows."""
    rows = round(NETFLIX_ROWS * share)
    return simulated(f"netflix-{rows}", f"--preset netflix --rows {rows} --seed {SEED}")


def entries(folder: Path) -> int:
    return int(json.loads((folder / "truth.json").read_text())["training_entries"])


def real_folders() -> list[Path]:
    return [Path(folder) for folder in os.environ.get(REAL, "").split(os.pathsep) if folder]


def real(name: str) -> Path:
    """The file of real data with this name, anywhere under the folders of --data."""
    for folder in real_folders():
        for path in folder.rglob(name):
            return path
    raise SystemExit(f"there is no {name} under --data")


def verdict(claim: str, value: float, most: float) -> None:
    """Prints a figure beside the project's target for it."""
    outcome = "met" if value <= most else "MISSED"
    print(f"{claim}: {value:.4g}, target at most {most:.4g}: {outcome}", flush=True)


def duration(seconds: float) -> str:
    return f"{seconds:,.{0 if seconds >= 100 else 1 if seconds >= 2 else 2}f} s"


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB"
