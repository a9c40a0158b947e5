"""The first build, of what is committed, in a folder of its own."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from harness import (
    BESIDE_RELEASE,
    FIRST_RELEASE,
    ROOT,
    Measured,
    Table,
    complete,
    duration,
    measure,
    netflix,
    verdict,
)

RELEASED = "e38eba0"


def build_twice(commit: str, kept: Path | None = None) -> tuple[Measured, Measured]:
    """Builds the README's command from cold, and then the wheel."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, check=True)
        measure(["cargo", "fetch", "--locked"])
        command = measure(["cargo", "build", "--release", "--locked"])
        if kept:
            shutil.copy("target/release/cogent", kept)
        return command, measure([sys.executable, "-m", "pip", "wheel", "--no-deps", "./python"])


def beside_release(command: Measured, wheel: Measured) -> None:
    old_command, old_wheel = build_twice(RELEASED, FIRST_RELEASE)
    share = command.processor_seconds / old_command.processor_seconds
    verdict("The command's processor time / the first release's", share, 0.5)
    verdict("The wheel's time / the first release's", wheel.seconds / old_wheel.seconds, 0.25)
    ours, theirs = complete(netflix(), ""), complete(netflix(), "", FIRST_RELEASE)
    verdict("The Netflix preset's time / the first release's", ours.seconds / theirs.seconds, 1)


def cold() -> list[Table]:
    for name in ("CARGO_TARGET_DIR", "RUSTC_WRAPPER"):
        os.environ.pop(name, None)
    command, wheel = build_twice("HEAD")
    if BESIDE_RELEASE in os.environ:
        beside_release(command, wheel)
    builds = {"`cargo build --release`": command, "Then the wheel": wheel}
    rows = [
        [name, duration(run.seconds), duration(run.processor_seconds)]
        for name, run in builds.items()
    ]
    return [[["Build", "Wall time", "Processor time"], *rows]]
