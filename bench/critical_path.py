"""A model of a run's time on other hardware, from the processor time and the bytes of its commands.

A run is a row of steps, each of which ends when its slowest worker does. The input is the log of
`-vv --log-format json`. The only times on the clock that it takes over are those for which the
coordinator works alone: between steps, and writing the model.
"""

import json
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

from harness import Measured

# One trip over a link and back, with the waking of a thread at each end.
ROUND_TRIP = 2e-4
LOADING = ("open", "link", "scan", "route", "load", "forget")


@dataclass
class Step:
    """Commands that are under way together, and the coordinator's work that leads up to them."""

    name: str
    spans: list[tuple[float, float, float, float]] = field(default_factory=list)
    """For each command, the clock and the coordinator's processor time at its start and its end."""
    alone: float = 0.0
    own_bytes: int = 0
    cpu: dict[str, float] = field(default_factory=dict)
    from_peers: Counter[str] = field(default_factory=Counter)
    commands: Counter[str] = field(default_factory=Counter)


@dataclass
class Hardware:
    bits_a_second: float
    cores: int
    is_one_host: bool
    """Whether all processes share those cores. Otherwise each has that many."""

    def seconds(self, step: Step) -> float:
        slowest = max(step.cpu.values())
        own = max(span[3] for span in step.spans) - min(span[1] for span in step.spans)
        if self.is_one_host:
            working = max(slowest, (own + sum(step.cpu.values())) / self.cores)
        else:
            working = slowest / self.cores
        # The coordinator takes bytes in as they come, unless it is slower than its link.
        peers, trips = max(step.from_peers.values()), max(step.commands.values())
        sending = max(own / self.cores, 8 * step.own_bytes / self.bits_a_second)
        sending += 8 * peers / self.bits_a_second + ROUND_TRIP * trips * (3 if peers else 1)
        # With several commands for each worker, one's transfer overlaps another's work.
        return step.alone + (max(working, sending) if trips > 1 else working + sending)


def steps_of(run: Measured) -> list[Step]:
    steps: list[Step] = []
    used: dict[str, float] = {}
    for event in map(json.loads, run.log.splitlines()):
        if "pass" in event:
            steps[-1].name = event["pass"]
        if "command" not in event:
            continue
        name, worker = event["command"], event["worker"]
        # A checkpoint takes one shard after another.
        if not steps or steps[-1].name != name or name == "save":
            steps.append(Step(name))
        step = steps[-1]
        end = datetime.fromisoformat(event["timestamp"]).timestamp()
        step.spans.append((end - event["seconds"], event["own_cpu_before"], end, event["own_cpu"]))
        step.cpu[worker] = step.cpu.get(worker, 0.0) + event["worker_cpu"] - used.get(worker, 0.0)
        used[worker] = event["worker_cpu"]
        step.own_bytes += event["sent"] + event["received"]
        step.from_peers[worker] += event["from_peers"]
        step.commands[worker] += 1
    for before, step in zip(steps, steps[1:], strict=False):
        step.alone = min(span[0] for span in step.spans) - max(span[2] for span in before.spans)
    return steps


def predict(run: Measured, hardware: Hardware) -> dict[str, float]:
    """Seconds for each part of the run. Writing the model takes as long as it did."""
    parts = {"load": 0.0, "solve": 0.0, "checkpoints": 0.0}
    for step in steps_of(run):
        part = "load" if step.name in LOADING else "checkpoints" if step.name == "save" else "solve"
        parts[part] += hardware.seconds(step)
    seconds = run.summary["seconds"]
    return parts | {"writing": run.seconds - seconds["load"] - seconds["solve"]}
