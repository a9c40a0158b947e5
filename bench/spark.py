"""Two cogent workers beside Spark ALS on 10M simulated ratings, on two cores.

    pip install pyspark numpy && python3 bench/spark.py

Needs Java 17, a system BLAS (Debian's libopenblas0-serial) and about 5 minutes.
Spark's penalty and iterations are picked by test error.
"""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from harness import DATA, ONE_SWEEP, build, complete, median_run, netflix, table, verdict
from pyspark.ml.recommendation import ALS
from pyspark.sql import SparkSession, functions

# The penalty and the number of iterations.
GRID = [(0.04, 10), (0.05, 10), (0.06, 10), (0.05, 7)]
SCHEMA = "user INT, item INT, rating FLOAT"


@dataclass
class Fit:
    penalty: float
    iterations: int
    load: float
    solve: float
    error: float


def spark_fits(folder: Path) -> list[Fit]:
    """Times exclude the start of the JVM, and each fit finds its input cached in memory."""
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings = {
        "spark.driver.memory": "12g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(DATA / "spark"),
        "spark.serializer": "org.apache.spark.serializer.KryoSerializer",
        "spark.shuffle.compress": "false",
    }
    builder = SparkSession.Builder().master("local[2]")
    for key, value in settings.items():
        builder = builder.config(key, value)
    spark = builder.getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")

    start = time.perf_counter()
    train, test = (
        spark.read.csv(str(folder / name), SCHEMA, sep=" ") for name in ("train.txt", "test.txt")
    )
    # ALS has no intercept, and does far better on centred ratings.
    mean = train.cache().agg(functions.avg("rating")).collect()[0][0]
    load = time.perf_counter() - start
    centred = train.withColumn("rating", (train.rating - mean).cast("float"))
    fits = []
    for penalty, iterations in GRID:
        start = time.perf_counter()
        als = ALS(
            rank=32, regParam=penalty, maxIter=iterations, numUserBlocks=2, numItemBlocks=2, seed=0
        )
        model = als.fit(centred)
        solve = time.perf_counter() - start
        miss = functions.nanvl("prediction", functions.lit(0.0)) + mean - functions.col("rating")
        error = model.transform(test).agg(functions.avg(miss * miss)).collect()[0][0] ** 0.5
        fits.append(Fit(penalty, iterations, load, solve, error))
    spark.stop()
    return fits


def main() -> None:
    build()
    folder = netflix(0.1)
    fits = spark_fits(folder)
    rows = [
        [
            f"Spark ALS, penalty {f.penalty}, {f.iterations} iterations",
            f"{f.solve:.2f} s",
            f"{f.load + f.solve:.2f} s",
            f"{f.error:.4f}",
        ]
        for f in fits
    ]
    best = min(fit.error for fit in fits)
    peer = min((fit for fit in fits if fit.error <= best + 0.001), key=lambda fit: fit.solve)
    # More sweeps, until Spark's best RMSE is reached.
    for sweeps in range(1, 9):
        flags = ONE_SWEEP.replace("steps 1", f"steps {sweeps}") + " --debias"
        flags += " --local-workers 2 --threads 1"
        if complete(folder, flags).summary["test_rmse"] <= best:
            break
    ours = median_run(lambda: complete(folder, flags))
    solve, error = ours.summary["seconds"]["solve"], ours.summary["test_rmse"]
    rows.append(
        [
            f"cogent, two workers, --descent-steps {sweeps}",
            f"{solve:.2f} s",
            f"{ours.seconds:.2f} s",
            f"{error:.4f}",
        ]
    )
    table("10M ratings, rank 32", ["", "Solve", "File to model", "Test RMSE"], rows)
    verdict("RMSE / Spark's best", error / best, 1)
    verdict("Solve time / Spark's", solve / peer.solve, 1 / 30)
    verdict("File to model / Spark's", ours.seconds / (peer.load + peer.solve), 1 / 30)


if __name__ == "__main__":
    main()
