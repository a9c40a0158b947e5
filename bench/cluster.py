"""What a cluster costs on the simulated Netflix preset: memory, checkpoints, traffic and delay.

    python3 bench/cluster.py

Everything runs on loopback. Linux only; about 5 minutes on two cores.
"""

import contextlib
import queue
import re
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import (
    BINARY,
    ONE_SWEEP,
    Measured,
    build,
    complete,
    megabytes,
    netflix,
    table,
    verdict,
)


class Worker:
    """A worker with one thread."""

    def __init__(self) -> None:
        command = [str(BINARY), "worker", "--listen=127.0.0.1:0", "--threads=1", "--quiet"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.port = int(next(iter(self.process.stdout or ())).rsplit(":", 1)[1])

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024


@contextlib.contextmanager
def workers(count: int) -> Iterator[list[Worker]]:
    started = [Worker() for _ in range(count)]
    try:
        yield started
    finally:
        for worker in started:
            worker.process.kill()
            worker.process.wait()


def background(target: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=target, args=arguments, daemon=True).start()


def delay_line(source: socket.socket, sink: socket.socket, seconds: float) -> None:
    """Passes bytes on, each piece this long after it came, without limiting their rate."""
    pieces: queue.Queue[tuple[float, bytes]] = queue.Queue()

    def deliver() -> None:
        with contextlib.suppress(OSError):
            for due, piece in iter(pieces.get, (0.0, b"")):
                time.sleep(max(0.0, due - time.perf_counter()))
                sink.sendall(piece)
            sink.shutdown(socket.SHUT_WR)

    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    background(deliver)
    with contextlib.suppress(OSError):
        while piece := source.recv(1 << 20):
            pieces.put((time.perf_counter() + seconds, piece))
    pieces.put((0.0, b""))


def delayed(port: int, seconds: float) -> int:
    """The port of a relay for one connection to `port`, with this delay in each direction."""
    listener = socket.create_server(("127.0.0.1", 0))

    def serve() -> None:
        with listener:
            near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
        background(delay_line, near, far, seconds)
        delay_line(far, near, seconds)

    background(serve)
    return int(listener.getsockname()[1])


def on(folder: Path, ports: list[int], flags: str) -> Measured:
    return complete(folder, f"{flags} --workers " + ",".join(f"127.0.0.1:{port}" for port in ports))


def memory_and_checkpoints(folder: Path) -> None:
    rows, shares = [], []
    for name, flags in (("Rank 32", ONE_SWEEP), ("No flags", "")):
        embedded = complete(folder, f"{flags} --threads 2")
        with workers(4) as four:
            spread = on(folder, [worker.port for worker in four], f"{flags} --threads 2")
            peaks = [embedded.peak_bytes, max(w.peak_bytes() for w in four), spread.peak_bytes]
        rows.append([name, *(f"{megabytes(peak)} ({peak / peaks[0]:.0%})" for peak in peaks)])
        shares.append(max(peaks[1:]) / peaks[0])
    table("Peak memory", ["", "Embedded", "Largest of four workers", "Their coordinator"], rows)
    verdict("Largest process / embedded", max(shares), 0.4)

    parts = ("solve", "compute", "network", "waiting", "checkpoints")
    times = {"Embedded": embedded.summary["seconds"], "Four workers": spread.summary["seconds"]}
    rows = [
        [name, *(f"{seconds[part]:.2f} s" for part in parts)] for name, seconds in times.items()
    ]
    table("Where the time goes, with no flags", ["", *parts], rows)
    verdict("Checkpoints / solve", max(s["checkpoints"] / s["solve"] for s in times.values()), 0.05)


def traffic_and_delay(folder: Path) -> None:
    def solving_bytes(run: Measured) -> int:
        return int(run.summary["network_bytes"] - run.summary["placement_bytes"])

    longer = ONE_SWEEP.replace("steps 1", "steps 5") + " --checkpoint-every 9999"
    with workers(2) as two:
        ports = [worker.port for worker in two]
        short, long = on(folder, ports, ONE_SWEEP), on(folder, ports, longer)
        each = (solving_bytes(long) - solving_bytes(short)) / 4 / len(ports)
        trips = (long.summary["passes"] - short.summary["passes"]) / 4
        print(
            f"\nA sweep at rank 32: {each / 1e6:.2f} MB for each worker, in {trips:g} round trips"
        )
        rows = []
        for milliseconds in (0, 1, 10):
            run = on(folder, [delayed(port, milliseconds / 1000) for port in ports], longer).summary
            seconds = [f"{run['seconds'][part]:.2f} s" for part in ("load", "solve", "network")]
            rows.append([f"{milliseconds} ms", *seconds, str(run["passes"])])
    table(
        "Five sweeps on two workers", ["Delay each way", "Load", "Solve", "Network", "Passes"], rows
    )


def main() -> None:
    build()
    memory_and_checkpoints(netflix())
    traffic_and_delay(netflix())


if __name__ == "__main__":
    main()
