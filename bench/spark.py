"""Two cogent workers beside Spark ALS, on 10M simulated ratings."""

import os
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from harness import DATA, Table, complete, duration, median_run, netflix
from pyspark.ml.recommendation import ALS
from pyspark.sql import SparkSession, functions

# The penalty and the number of iterations.
GRID = [(0.03, 10), (0.04, 10), (0.05, 10), (0.05, 7)]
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


def als() -> list[Table]:
    folder, rows = netflix(0.1), [["Program", "Solve", "File to model", "Test RMSE"]]
    for fit in spark_fits(folder):
        name = f"Spark, penalty {fit.penalty}, {fit.iterations} iterations"
        rows.append([name, duration(fit.solve), duration(fit.load + fit.solve), f"{fit.error:.4f}"])
    for name, flags in (("cogent", ""), ("cogent, --effort quick", "--effort quick")):
        run = median_run(partial(complete, folder, f"--local-workers 2 --threads 1 {flags}"))
        times = map(duration, (run.summary["seconds"]["solve"], run.seconds))
        rows.append([name, *times, f"{run.summary['test_rmse']:.4f}"])
    return [rows]
