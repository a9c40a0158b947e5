"""What a cluster costs on the simulated Netflix preset, with no flags for the model."""

import os
import shutil
import threading
from collections.abc import Sequence
from pathlib import Path

from critical_path import Hardware, predict
from harness import (
    MODEL,
    Measured,
    Table,
    complete,
    duration,
    entries,
    median_run,
    megabytes,
    netflix,
    verdict,
)
from hosts import Worker, descendants, loopback, network, resident_bytes, workers

SHARED = "--shared-input"
LOGGED = "-vv --log-format json"


def on(folder: Path, team: list[Worker], flags: str, under: Sequence[str] = ()) -> Measured:
    shutil.rmtree(MODEL, ignore_errors=True)
    addresses = ",".join(worker.address for worker in team)
    return complete(folder, f"{flags} --workers {addresses}", under=under)


def model() -> list[bytes]:
    """The arrays of the latest run."""
    return [path.read_bytes() for path in sorted(MODEL.glob("*.npy"))]


def traffic() -> list[Table]:
    folder, rows, own, each = netflix(0.1), [], {}, {}
    complete(folder, "--shards 16")
    embedded = model()
    for count, flags in ((2, ""), (4, ""), (8, ""), (16, ""), (16, SHARED), (16, "--star")):
        with workers(loopback(count)) as team:
            own[count, flags] = on(folder, team, f"--shards 16 {flags}").summary["network_bytes"]
            each[count, flags] = max(worker.traffic() for worker in team)
        if model() != embedded:
            raise SystemExit(f"the model on {count} workers {flags} is not the embedded one")
        name = f"{count}, `{flags}`" if flags else str(count)
        rows.append([name, *(megabytes(of[count, flags]) for of in (own, each))])
    verdict("Coordinator, 16 workers / 2", own[16, ""] / own[2, ""], 1.5)
    verdict("Coordinator, GB", own[16, ""] / 1e9, 0.6)
    # A sum over W workers costs each of them at least 2 - 1/W arrays, and the coordinator one.
    verdict("Busiest worker, 16 workers / 2", each[16, ""] / each[2, ""], 1)
    return [[["Workers", "Coordinator", "Busiest worker"], *rows]]


def coordinator() -> list[Table]:
    folder, spent, runs = netflix(), {}, dict[str, list[Measured]]()
    for _ in range(3):
        runs.setdefault("Embedded", []).append(complete(folder, "--threads 2"))
        for name, flags in (("Two workers", ""), (f"Two workers, `{SHARED}`", SHARED)):
            with workers(loopback(2)) as team:
                runs.setdefault(name, []).append(run := on(folder, team, flags))
                spent[id(run)] = sum(worker.processor_seconds() for worker in team)
    rows, loads = [], []
    for name, repeats in runs.items():
        run = median_run(iter(repeats).__next__)
        share = run.processor_seconds / (run.processor_seconds + spent.get(id(run), 0.0))
        loads.append(sorted(run.summary["seconds"]["load"] for run in repeats)[1])
        times = map(duration, (loads[-1], run.seconds))
        rows.append([name, *times, f"{share:.1%}", megabytes(run.peak_bytes)])
    verdict("Its share of the processor time", share, 0.03)
    verdict(
        "Its memory besides the model, MB", (run.peak_bytes - sum(map(len, model()))) / 1e6, 300
    )
    verdict("Load / embedded", loads[-1] / loads[0], 1.25)
    header = ["", "Load", "File to model", "The coordinator's share of the processor time"]
    return [[[*header, "Its peak memory"], *rows]]


def links() -> list[Table]:
    folder, rows = netflix(), []
    for flags in ("", SHARED):
        runs = []
        for rate in (None, 1e9):
            with network(9, rate) as (own, *others), workers(others) as team:
                runs.append(on(folder, team, f"{flags} {LOGGED}", under=own[1]))
        free, limited = runs
        predicted = sum(predict(free, Hardware(1e9, os.cpu_count() or 1, True)).values())
        name = f"`{flags}`" if flags else "Sent by the coordinator"
        rows.append([name, *map(duration, (free.seconds, limited.seconds, predicted))])
        verdict(f"Limited / free {flags}", limited.seconds / free.seconds, 1.3)
        verdict(f"The model's error {flags}", abs(predicted / limited.seconds - 1), 0.2)
    return [[["Input", "No limit", "1 Gbit/s", "Predicted"], *rows]]


def projection() -> list[Table]:
    folder = netflix()
    embedded = median_run(lambda: complete(folder, "--threads 2"))
    # Each runs until it has to wait, since sharing a core by turns would cost it its cache.
    with workers([("127.0.0.1", ["chrt", "--fifo", "1"])] * 16) as team:
        # So short a run would save only its first checkpoint.
        run = on(folder, team, f"{SHARED} {LOGGED} --checkpoint-every 9999 --worker-timeout 30")
    parts = predict(run, Hardware(1e10, 2, False))
    total = sum(parts.values())
    verdict("Projected / embedded, file to model", total / embedded.seconds, 0.1)
    verdict("The same for the solve", parts["solve"] / embedded.summary["seconds"]["solve"], 0.1)
    row = [*map(duration, (*parts.values(), total)), f"{embedded.seconds / total:.1f} times"]
    return [[[*map(str.capitalize, parts), "File to model", "Speed-up over embedded"], row]]


def with_memory(folder: Path) -> tuple[Measured, int]:
    """A run on four workers, and the most that they and the coordinator held at one time."""
    peak, ended = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not ended.wait(0.05):
            peak = max(peak, sum(map(resident_bytes, descendants(os.getpid()))))

    with workers(loopback(4)) as team:
        threading.Thread(target=watch, daemon=True).start()
        run = on(folder, team, SHARED)
        ended.set()
    return run, peak


def billion() -> list[Table]:
    rows, rates = [], []
    for share in (1, 10):
        run, peak = with_memory(folder := netflix(share))
        count, summary = entries(folder), run.summary
        rates.append(run.seconds / count)
        times = map(duration, (summary["seconds"]["load"], run.seconds))
        model = [str(summary["atoms"]), f"{summary['test_rmse']:.4f}"]
        rows.append([f"{count / 1e6:,.0f} million", *times, f"{peak / count:.1f}", *model])
    shutil.rmtree(folder)
    verdict("Bytes a rating", peak / count, 8)
    verdict("Time a rating / that at 100M", rates[1] / rates[0], 1)
    return [[["Ratings", "Load", "File to model", "Bytes a rating", "Rank", "Test RMSE"], *rows]]
