"""What a cluster costs on the simulated Netflix preset, with no flags for the model.

    python3 bench/cluster.py [traffic] [coordinator] [links] [projection] [billion]

Linux only. `links` and `projection` need root, and `links` iproute2. `billion` needs 20 GB
of disk and runs only when it is named. The others take about 15 minutes on two cores.
"""

import os
import shutil
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from critical_path import Hardware, predict
from harness import (
    DATA,
    Measured,
    build,
    complete,
    entries,
    median_run,
    megabytes,
    netflix,
    table,
    verdict,
)
from hosts import Worker, loopback, network, resident_bytes, workers

SHARED = "--shared-input"
LOGGED = "-vv --log-format json"


def on(folder: Path, team: list[Worker], flags: str, under: Sequence[str] = ()) -> Measured:
    shutil.rmtree(DATA / "model", ignore_errors=True)
    addresses = ",".join(worker.address for worker in team)
    return complete(folder, f"{flags} --workers {addresses}", under=under)


def model() -> list[bytes]:
    """The arrays of the latest run."""
    return [path.read_bytes() for path in sorted((DATA / "model").glob("*.npy"))]


def traffic() -> None:
    folder, rows, own, each = netflix(0.1), [], {}, {}
    complete(folder, "--shards 16")
    embedded = model()
    for count, flags in ((2, ""), (4, ""), (8, ""), (16, ""), (16, SHARED), (16, "--star")):
        with workers(loopback(count)) as team:
            own[count, flags] = on(folder, team, f"--shards 16 {flags}").summary["network_bytes"]
            each[count, flags] = max(worker.traffic() for worker in team)
        if model() != embedded:
            raise SystemExit(f"the model on {count} workers {flags} is not the embedded one")
        rows.append([f"{count} {flags}", *(megabytes(of[count, flags]) for of in (own, each))])
    table("Traffic for 10M ratings", ["Workers", "Coordinator", "Busiest worker"], rows)
    verdict("Coordinator, 16 workers / 2", own[16, ""] / own[2, ""], 1.5)
    verdict("Coordinator, GB", own[16, ""] / 1e9, 0.6)
    # A sum over W workers costs each of them at least 2 - 1/W arrays, and the coordinator one.
    verdict("Busiest worker, 16 workers / 2", each[16, ""] / each[2, ""], 1)


def coordinator() -> None:
    folder, spent, runs = netflix(), {}, dict[str, list[Measured]]()
    for _ in range(3):
        runs.setdefault("Embedded", []).append(complete(folder, "--threads 2"))
        for name, flags in (("Two workers", ""), (f"Two workers, {SHARED}", SHARED)):
            with workers(loopback(2)) as team:
                runs.setdefault(name, []).append(run := on(folder, team, flags))
                spent[id(run)] = sum(worker.processor_seconds() for worker in team)
    rows, loads = [], []
    for name, repeats in runs.items():
        run = median_run(iter(repeats).__next__)
        share = run.processor_seconds / (run.processor_seconds + spent.get(id(run), 0.0))
        loads.append(sorted(run.summary["seconds"]["load"] for run in repeats)[1])
        times = [f"{seconds:.1f} s" for seconds in (loads[-1], run.seconds)]
        rows.append([name, *times, f"{share:.1%}", megabytes(run.peak_bytes)])
    table(
        "The coordinator", ["", "Load", "File to model", "Its processor time", "Its memory"], rows
    )
    verdict("Its share of the processor time", share, 0.03)
    verdict(
        "Its memory besides the model, MB", (run.peak_bytes - sum(map(len, model()))) / 1e6, 300
    )
    verdict("Load / embedded", loads[-1] / loads[0], 1.25)


def links() -> None:
    folder, rows = netflix(), []
    for flags in ("", SHARED):
        runs = []
        for rate in (None, 1e9):
            with network(9, rate) as (own, *others), workers(others) as team:
                runs.append(on(folder, team, f"{flags} {LOGGED}", under=own[1]))
        free, limited = runs
        predicted = sum(predict(free, Hardware(1e9, os.cpu_count() or 1, True)).values())
        rows.append([flags, *(f"{s:.1f} s" for s in (free.seconds, limited.seconds, predicted))])
        verdict(f"Limited / free {flags}", limited.seconds / free.seconds, 1.3)
        verdict(f"The model's error {flags}", abs(predicted / limited.seconds - 1), 0.2)
    table("Eight workers", ["", "No limit", "1 Gbit/s", "Predicted from the first"], rows)


def projection() -> None:
    folder = netflix()
    embedded = median_run(lambda: complete(folder, "--threads 2"))
    # Each runs until it has to wait, since sharing a core by turns would cost it its cache.
    with workers([("127.0.0.1", ["chrt", "--fifo", "1"])] * 16) as team:
        # So short a run would save only its first checkpoint.
        run = on(folder, team, f"{SHARED} {LOGGED} --checkpoint-every 9999 --worker-timeout 30")
    parts = predict(run, Hardware(1e10, 2, False))
    total = sum(parts.values())
    row = [f"{seconds:.2f} s" for seconds in (*parts.values(), total, embedded.seconds)]
    table("A projection to 16 machines", [*parts, "in all", "embedded"], [row])
    verdict("Projected / embedded, file to model", total / embedded.seconds, 0.1)
    verdict("The same for the solve", parts["solve"] / embedded.summary["seconds"]["solve"], 0.1)


def with_memory(folder: Path) -> tuple[Measured, int]:
    """A run on four workers, and the most that they and the coordinator held at one time."""
    peak, ended = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        children = Path(f"/proc/{os.getpid()}/task/{os.getpid()}/children")
        while not ended.wait(0.05):
            peak = max(peak, sum(resident_bytes(int(id)) for id in children.read_text().split()))

    with workers(loopback(4)) as team:
        threading.Thread(target=watch, daemon=True).start()
        run = on(folder, team, SHARED)
        ended.set()
    return run, peak


def billion() -> None:
    rows, rates = [], []
    for share in (1, 10):
        run, peak = with_memory(folder := netflix(share))
        count, summary = entries(folder), run.summary
        rates.append(run.seconds / count)
        times = [f"{s:.0f} s" for s in (summary["seconds"]["load"], run.seconds)]
        model = [str(summary["atoms"]), str(summary["passes"]), f"{summary['test_rmse']:.4f}"]
        rows.append([f"{count:,}", *times, f"{peak / count:.1f}", *model])
    header = ["Ratings", "Load", "File to model", "Bytes a rating", "Rank", "Passes", "Test RMSE"]
    table("Four workers", header, rows)
    verdict("Bytes a rating", peak / count, 8)
    print(f"Time a rating, against that at 100M: {rates[1] / rates[0]:.2f}")


def main() -> None:
    build()
    parts = {part.__name__: part for part in (traffic, coordinator, links, projection, billion)}
    for name in sys.argv[1:] or list(parts)[:-1]:
        parts[name]()


if __name__ == "__main__":
    main()
