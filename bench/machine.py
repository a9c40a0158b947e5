"""What the figures were measured on."""

import os
import re
from importlib.metadata import version
from pathlib import Path

from harness import ROOT, Table, measure

PEERS = """astropy celer implicit myfm numpy picassosr pyspark scikit-learn skglm sortedl1 spgl1
tensorly"""


def describe() -> list[Table]:
    info = dict(re.findall(r"^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    vectors = " with AVX-512" * ("avx512f" in info.get("flags", ""))
    processor = f"{info.get('model name')}, family {info.get('cpu family')}{vectors}"
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    sources = ["*.rs", "Cargo.*", ":!tests", ":!examples"]
    commit = measure(["git", "-C", ROOT, "log", "-1", "--format=%h", "--", *sources])
    compiler = measure(["rustc", "--version"]).lines[0][1].split()[1]
    peers = ", ".join(f"{name} {version(name)}" for name in PEERS.split())
    rows = [
        ["Machine", f"{os.cpu_count()} cores of an {processor}, and {memory:.0f} GiB"],
        ["cogent", f"Commit {commit.lines[0][1].strip()}, built by Rust {compiler}"],
        ["Python peers", peers],
    ]
    return [[["", "Measured with"], *rows]]
