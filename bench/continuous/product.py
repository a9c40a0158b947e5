"""Runs the `cogent` binary for the benchmarks in this folder."""

import argparse
import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass
class Run:
    """One finished command: its folder, its wall time and its peak memory."""

    out: Path
    seconds: float
    mebibytes: float

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.out / name)

    def summary(self) -> Any:
        return json.loads((self.out / "summary.json").read_text())


@dataclass
class Cogent:
    """The binary, and a folder for what it writes."""

    program: Path
    scratch: Path

    def run(self, name: str, *arguments: object) -> Run:
        out = self.scratch / name
        line = [str(self.program), *map(str, arguments), "--out", str(out), "--quiet"]
        log, start = (self.scratch / "log.txt").open("w+"), time.perf_counter()
        process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=log)
        peak = 0.0
        # The kernel's own high-water mark would include this interpreter's, from before the exec.
        while os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
            status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            peak = max([peak] + [int(at.split()[1]) / 1024 for at in status if "VmHWM" in at])
            time.sleep(min(0.005, 0.02 * (time.perf_counter() - start)))
        seconds = time.perf_counter() - start
        with log:
            if process.wait() != 0:
                raise SystemExit(f"failed: {' '.join(line)}\n{Path(log.name).read_text()}")
        return Run(out, seconds, peak)


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every benchmark here has."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--cogent", type=Path, default=Path("target/release/cogent"))
    options.add_argument(
        "--data",
        type=Path,
        action="append",
        default=[],
        help="a folder with real data; repeatable",
    )
    return options


def find(folders: list[Path], name: str) -> Path | None:
    """The file of this name under one of the folders, if it is there."""
    found = next((path for folder in folders for path in folder.rglob(name)), None)
    if found is None:
        print(f"skipped: no {name} under --data")
    return found
