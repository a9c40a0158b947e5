"""What a certified gap of 1e-2 costs on the simulated Netflix preset, on two cores.

python3 bench/certificate.py
"""

from harness import build, complete, megabytes, netflix, table

FLAGS = "--weighting 0.25 --col-weighting 0.9 --lambda 0.87 --tol 1e-2 --time-limit 600"


def main() -> None:
    build()
    run = complete(netflix(), FLAGS)
    got = run.summary
    gap, error = f"{got['relative_gap']:.1e}, {got['gap_kind']}", f"{got['test_rmse']:.4f}"
    row = [gap, str(got["atoms"]), f"{run.seconds:.0f} s", megabytes(run.peak_bytes), error]
    table(FLAGS, ["Gap", "Rank", "File to model", "Peak memory", "Test RMSE"], [row])


if __name__ == "__main__":
    main()
