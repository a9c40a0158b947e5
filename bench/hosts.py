"""Workers for the cluster's benchmarks: on loopback, or each in a network namespace of its own."""

import contextlib
import os
import re
import secrets
import subprocess
import urllib.request
from collections.abc import Iterator, Sequence
from pathlib import Path

from harness import BINARY, DATA

os.environ["COGENT_TOKEN"] = secrets.token_hex(16)


class Worker:
    """A worker with one thread. `under` is the start of its command line."""

    def __init__(self, host: str, under: Sequence[str]) -> None:
        flags = f"--listen={host}:0 --metrics=127.0.0.1:0 --threads=1 --data-root".split()
        command = [*under, str(BINARY), "worker", *flags, str(DATA)]
        log = DATA / f"worker-{secrets.token_hex(4)}.log"
        with log.open("w") as errors:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=errors, text=True
            )
        self.address = next(iter(self.process.stdout or ())).split()[-1]
        self.metrics = re.findall(r"http://\S+", log.read_text())[0]
        log.unlink()

    def processor_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    def traffic(self) -> int:
        """Payload bytes both ways, with the coordinator and with other workers."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.metrics) as page:
            return sum(map(int, re.findall(r"_bytes_total (\d+)", page.read().decode())))


def descendants(process: int) -> Iterator[int]:
    with contextlib.suppress(OSError):
        for child in Path(f"/proc/{process}/task/{process}/children").read_text().split():
            yield int(child)
            yield from descendants(int(child))


def resident_bytes(process: int) -> int:
    with contextlib.suppress(OSError, IndexError):
        status = Path(f"/proc/{process}/status").read_text()
        return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024
    return 0


@contextlib.contextmanager
def workers(hosts: Sequence[tuple[str, Sequence[str]]]) -> Iterator[list[Worker]]:
    started: list[Worker] = []
    try:
        started.extend(Worker(*host) for host in hosts)
        yield started
    finally:
        for worker in started:
            worker.process.kill()
            worker.process.wait()


def loopback(count: int) -> list[tuple[str, Sequence[str]]]:
    return [("127.0.0.1", ())] * count


@contextlib.contextmanager
def network(count: int, bits_a_second: float | None) -> Iterator[list[tuple[str, Sequence[str]]]]:
    """Hosts on one switch, each with its address and the words that run a command there. Every
    link has this rate, each way."""
    switch, *names = [f"cogent-{os.getpid()}-{name}" for name in ("switch", *range(count))]
    lines = [f"ip netns add {name}" for name in (switch, *names)]
    lines.append(f"ip -n {switch} link add name bridge0 up type bridge")
    for number, name in enumerate(names, 1):
        lines += [
            f"ip -n {switch} link add port{number} type veth peer name eth0 netns {name}",
            f"ip -n {switch} link set port{number} master bridge0 up",
            f"ip -n {name} address add 10.0.0.{number}/24 dev eth0",
            f"ip -n {name} link set eth0 up",
            f"ip -n {name} link set lo up",
        ]
        if bits_a_second:
            limit = f"root tbf rate {bits_a_second:.0f}bit burst 128kb latency 50ms"
            lines.append(f"tc -n {name} qdisc add dev eth0 {limit}")
            lines.append(f"tc -n {switch} qdisc add dev port{number} {limit}")
    try:
        for line in lines:
            subprocess.run(line.split(), check=True)
        yield [(f"10.0.0.{at}", ["ip", "netns", "exec", name]) for at, name in enumerate(names, 1)]
    finally:
        for name in (switch, *names):
            subprocess.run(["ip", "netns", "delete", name], check=False)
