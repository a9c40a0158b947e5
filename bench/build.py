"""The first build, and its targets beside the first release's.

Both are built from what is committed, in folders of their own.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import (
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


def build_twice(commit: str, folder: Path) -> tuple[Measured, Measured]:
    """Builds the README's command from cold, and then the wheel."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    os.chdir(folder)
    measure(["cargo", "fetch", "--locked"])
    command = measure(["cargo", "build", "--release", "--locked"])
    shutil.copy("target/release/cogent", "cogent")
    return command, measure([sys.executable, "-m", "pip", "wheel", "--no-deps", "./python"])


def cold() -> list[Table]:
    for name in ("CARGO_TARGET_DIR", "RUSTC_WRAPPER"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as scratch:
        command, wheel = build_twice("HEAD", Path(scratch, "present"))
        old_command, old_wheel = build_twice(RELEASED, Path(scratch, "released"))
        shutil.copy("cogent", FIRST_RELEASE)
        os.chdir(ROOT)
    share = command.processor_seconds / old_command.processor_seconds
    verdict("The command's processor time / the first release's", share, 0.5)
    verdict("The wheel's time / the first release's", wheel.seconds / old_wheel.seconds, 0.25)
    ours, theirs = complete(netflix(), ""), complete(netflix(), "", FIRST_RELEASE)
    verdict("The Netflix preset's time / the first release's", ours.seconds / theirs.seconds, 1)
    builds = {"`cargo build --release`": command, "Then the wheel": wheel}
    rows = [
        [name, duration(run.seconds), duration(run.processor_seconds)]
        for name, run in builds.items()
    ]
    return [[["Build", "Wall time", "Processor time"], *rows]]
