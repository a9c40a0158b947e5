"""What the completion benchmarks share: timed processes, simulated data, and the report."""

import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("COGENT", ROOT / "target/release/cogent"))
EARLIER = os.environ.get("COGENT_EARLIER")
DATA = Path(os.environ.get("COGENT_BENCH_DATA", ROOT / "bench/data"))

NETFLIX_ROWS = 480_189
# Settings were developed on seed 0, so the benchmarks draw other data.
SEED = 1
# A fixed amount of work: one forward step and one sweep at rank 32.
ONE_SWEEP = "--lambda 1.4 --max-rank 32 --truncation none --no-clip --max-iters 1 --descent-steps 1"

Word = str | Path | int | float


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
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        words = [str(word) for word in command]
        process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=log, text=True)
        lines = [(time.perf_counter() - start, line) for line in process.stdout or ()]
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - start
        log.seek(0)
        said = log.read()
    if process.returncode != 0:
        raise SystemExit(f"{' '.join(words)} failed:\n{said[-4000:]}")
    return Measured(seconds, usage.ru_maxrss * 1024, lines, usage.ru_utime + usage.ru_stime, said)


def build() -> None:
    """Builds the release binary, unless COGENT names one."""
    if "COGENT" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    DATA.mkdir(parents=True, exist_ok=True)


def simulated(name: str, flags: str) -> Path:
    """The folder of simulated ratings with these flags, in the page cache."""
    folder = DATA / name
    if not (folder / "truth.json").exists():
        measure([BINARY, "generate", "ratings", "--plain", *flags.split(), "--out", folder])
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


def complete(
    folder: Path, flags: str, binary: Word = BINARY, under: Sequence[str] = ()
) -> Measured:
    """Runs `cogent complete` from the text file to the model, scoring the test file."""
    files: list[Word] = [
        folder / "train.txt",
        "--test",
        folder / "test.txt",
        "--out",
        DATA / "model",
    ]
    return measure([*under, binary, "complete", *files, "--json", *flags.split()])


def median_run(run: Callable[[], Measured], repeats: int = 3) -> Measured:
    """The run of median duration."""
    runs = [run() for _ in range(repeats)]
    middle = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == middle)


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints a Markdown table."""
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)


def verdict(claim: str, value: float, most: float) -> None:
    print(
        f"{claim}: {value:.4f}, target at most {most:g}: {'met' if value <= most else 'MISSED'}",
        flush=True,
    )


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB"
