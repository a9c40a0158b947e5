"""What a certified gap of 1e-2 costs on the simulated Netflix preset, on two cores.

    python3 bench/certificate.py

It takes about ten minutes.
"""

from harness import build, complete, megabytes, netflix, table

RUNS = ["--weighting 0.25 --col-weighting 0.9 --lambda 0.8", "--lambda 3.5"]


def main() -> None:
    build()
    rows = []
    for flags in RUNS:
        run = complete(netflix(), f"{flags} --tol 1e-2 --time-limit 600")
        got = run.summary
        gap, error = f"{got['relative_gap']:.1e}, {got['gap_kind']}", f"{got['test_rmse']:.4f}"
        costs = [f"{run.seconds:.0f} s", megabytes(run.peak_bytes)]
        rows.append([flags, gap, str(got["atoms"]), *costs, error])
    header = ["Flags", "Gap", "Rank", "File to model", "Peak memory", "Test RMSE"]
    table("To a gap of 1e-2", header, rows)


if __name__ == "__main__":
    main()
