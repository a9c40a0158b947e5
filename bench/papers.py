"""The papers' experiments and applications, at their full size."""

import csv
from collections import Counter

from harness import DATA, ROOT, Table, Word, measure, real_folders

CLAIMS = ["reproduced", "in part", "not reproduced", "no data"]


def rerun() -> list[Table]:
    example: list[Word] = ["--manifest-path", ROOT / "Cargo.toml", "--example", "papers"]
    data = [f"--data={folder}" for folder in real_folders()]
    flags: list[Word] = ["--size", "full", "--out", DATA / "papers", *data]
    run = measure(["cargo", "run", "--release", "--locked", *example, "--", *flags])
    print(f"{run.processor_seconds:.0f} s of processor time, and {run.peak_bytes / 1e9:.1f} GB")
    with (DATA / "papers/papers.csv").open() as file:
        rows = list(csv.DictReader(file))
    first = [row["experiment"] for row in rows].index("regression")
    counts = Counter(row["verdict"] for row in rows[:first])

    def stressed(verdict: str) -> str:
        return f"**{verdict}**" if verdict in ("not reproduced", "fails") else verdict

    cells = [[row["row"], row["paper"], row["ours"], stressed(row["verdict"])] for row in rows]
    return [
        [[claim.capitalize() for claim in CLAIMS], [str(counts[claim]) for claim in CLAIMS]],
        [["Row", "Paper", "Ours", "Verdict"], *cells[:first]],
        [["Application", "Named in", "Ours", "Verdict"], *cells[first:]],
    ]
