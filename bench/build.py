"""The first build beside an earlier commit's, and the Netflix preset on the two binaries.

Both are built from what is committed, in folders of their own. usage: build.py [COMMIT]
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import BINARY, DATA, ROOT, Measured, complete, measure, netflix, table, verdict

REPEATS = 5


def build_twice(commit: str, folder: Path) -> tuple[Measured, Measured]:
    """Builds the README's command from cold, and then the wheel."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    os.chdir(folder)
    measure(["cargo", "fetch", "--locked"])
    command = measure(["cargo", "build", "--release", "--locked"])
    return command, measure([sys.executable, "-m", "pip", "wheel", "--no-deps", "./python"])


def main() -> None:
    for name in ("CARGO_TARGET_DIR", "RUSTC_WRAPPER"):
        os.environ.pop(name, None)
    commits = [sys.argv[1] if len(sys.argv) > 1 else "e38eba0", "HEAD"]
    DATA.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, name) for name in ("earlier", "present")]
        builds = [build_twice(*pair) for pair in zip(commits, folders, strict=True)]
        binaries = [folder / "target/release/cogent" for folder in folders]
        if not BINARY.exists():
            BINARY.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(binaries[1], BINARY)
        data = netflix()
        runs = [[complete(data, "", binary) for binary in binaries] for _ in range(REPEATS)]
        os.chdir(ROOT)
    solves = [statistics.median(pair[side].seconds for pair in runs) for side in (0, 1)]
    rows = [
        [commit, *(f"{run.processor_seconds:.0f} s ({run.seconds:.0f} s)" for run in built)]
        + [f"{seconds:.1f} s"]
        for commit, built, seconds in zip(commits, builds, solves, strict=True)
    ]
    table("Processor time, and wall time", ["", "Command", "Wheel", "Netflix preset"], rows)
    (command, wheel), (our_command, our_wheel) = builds
    verdict("The command's share", our_command.processor_seconds / command.processor_seconds, 0.5)
    verdict("The wheel's share", our_wheel.seconds / wheel.seconds, 0.25)
    verdict("The Netflix preset's share", solves[1] / solves[0], 1)


if __name__ == "__main__":
    main()
