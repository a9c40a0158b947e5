"""The papers' experiments and applications, at their full size."""

import csv
from collections import Counter
from pathlib import Path

from harness import DATA, ROOT, Table, Word, measure, real_folders

CLAIMS = ["reproduced", "in part", "not reproduced", "no data"]
FIRST_APPLICATIONS = "regression"


def tables(path: Path) -> tuple[Table, Table, Table]:
    """The number of claims with each verdict, the claims, and the applications."""
    claims = [["Row", "Paper", "Ours", "Verdict"]]
    applications, counts = [["Application", "Named in", "Ours", "Verdict"]], Counter[str]()
    is_past_claims = False
    with path.open() as file:
        for row in csv.DictReader(file):
            is_past_claims |= row["experiment"] == FIRST_APPLICATIONS
            verdict = row["verdict"]
            shown = f"**{verdict}**" if verdict in ("not reproduced", "fails") else verdict
            is_claim = verdict in CLAIMS and not is_past_claims
            cells = [row["row"], row["paper"], row["ours"], shown]
            (claims if is_claim else applications).append(cells)
            counts[verdict] += is_claim
    tally = [[claim.capitalize() for claim in CLAIMS], [str(counts[claim]) for claim in CLAIMS]]
    return tally, claims, applications


def rerun() -> list[Table]:
    example: list[Word] = ["--manifest-path", ROOT / "Cargo.toml", "--example", "papers"]
    data = [f"--data={folder}" for folder in real_folders()]
    flags: list[Word] = ["--size", "full", "--out", DATA / "papers", *data]
    run = measure(["cargo", "run", "--release", "--locked", *example, "--", *flags])
    print(f"{run.processor_seconds:.0f} s of processor time, and {run.peak_bytes / 1e9:.1f} GB")
    return list(tables(DATA / "papers/papers.csv"))
