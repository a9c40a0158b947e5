"""One run: keywords become the command's flags, and its progress and summary come back."""

import json
import logging
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from types import TracebackType
from typing import Any, Literal, Self, TypeAlias, TypedDict

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from . import _native
from .__main__ import installed_command
from ._arrays import StrPath

#: What `summary.json` holds, and under `trace` a dictionary for each iteration.
Summary: TypeAlias = dict[str, Any]

LOGGER = logging.getLogger("cogent_solver")
#: How the solver's warning begins when a limit has ended a run.
UNCONVERGED = "stopped before"


class Options(TypedDict, total=False):
    """What every job takes. Each is the command's flag of that name; `penalty` is `--lambda`.

    `callback` is called with a dictionary for each iteration. If it raises, the job stops.
    """

    tau: float | None
    penalty: float | None
    noise: float | None
    debias: bool | None
    tol: float | None
    stall_tol: float | None
    max_iters: int | None
    max_atoms: int | None
    time_limit: float | None
    algorithm: Literal["fw", "cg", "cg-enhanced", "fully-corrective", "cogent", "adcg"] | None
    eta: float | None
    omega: float | None
    enhance_steps: int | None
    descent_steps: int | None
    block: int | None
    truncation: Literal["none", "remove", "rebase"] | None
    seed: int | None
    out: StrPath | None
    resume: bool
    checkpoint: StrPath | None
    checkpoint_every: float | None
    threads: int | None
    shards: int | None
    workers: Sequence[str] | None
    local_workers: int | None
    min_workers: int | None
    worker_timeout: float | None
    wait_timeout: float | None
    pass_timeout: float | None
    token_file: StrPath | None
    tls_cert: StrPath | None
    tls_key: StrPath | None
    tls_ca: StrPath | None
    tls_name: str | None
    callback: Callable[[dict[str, Any]], object] | None


@cache
def keywords(command: str) -> dict[str, tuple[str, bool]]:
    """For each keyword of a command, its flag and whether that takes a value."""
    return {
        "penalty" if flag == "lambda" else flag.replace("-", "_"): (flag, takes_value)
        for flag, takes_value in _native.flags(command)
    }


def spelled(flag: str, takes_value: bool, value: object) -> list[str]:
    """The arguments that give `flag` this value."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None:
        return []
    if not takes_value and value in (True, False):
        return [f"--{flag}"] if value else ["--no-debias"] if flag == "debias" else []
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    elif isinstance(value, Iterable) and not isinstance(value, str):
        if flag != "shape":
            return [argument for each in value for argument in spelled(flag, True, each)]
        value = "x".join(map(str, value))
    return [f"--{flag}={value}"]


class Job:
    """What the native module needs for a run. Use it as a context around the native call.

    `inputs` are the command's positional arguments, which data in memory stands in for. Messages
    name flags by their keywords, or as in `renamed` where the caller has other names for them.
    """

    def __init__(
        self,
        command: str,
        options: Mapping[str, Any],
        inputs: Sequence[StrPath] = ("-",),
        renamed: Mapping[str, str] | None = None,
    ) -> None:
        flags, options = keywords(command), dict(options)
        self.callback = options.pop("callback", None)
        if unknown := sorted(options.keys() - flags.keys()):
            raise TypeError(f"{command} has no option {unknown[0]!r}")
        if options.get("local_workers") is not None:
            options.setdefault("worker_program", installed_command())
        given = [spelled(*flags[name], value) for name, value in options.items()]
        self.arguments = [argument for each in given for argument in each]
        self.arguments += ["--", *(os.fspath(path) for path in inputs)]
        self.names = {flag: (renamed or {}).get(name, name) for name, (flag, _) in flags.items()}
        self.summary: Summary = {"trace": []}

    def reworded(self, message: str) -> str:
        return re.sub(
            r"(?<![\w/-])--([a-z][a-z0-9-]*)(?: <[^>]*>)?",
            lambda flag: self.names.get(flag[1], flag[0]),
            message.removeprefix("error: ").strip(),
        )

    def log(self, is_warning: bool, message: str) -> None:
        # That one becomes a ConvergenceWarning, which scikit-learn's users know how to filter.
        is_warning &= not message.startswith(UNCONVERGED)
        LOGGER.log(logging.WARNING if is_warning else logging.INFO, "%s", self.reworded(message))

    def observe(self, text: str) -> None:
        iteration = json.loads(text)
        self.summary["trace"].append(iteration)
        LOGGER.debug("%s", text)
        if self.callback is not None:
            self.callback(iteration)

    def finish(self, text: str) -> None:
        self.summary = json.loads(text) | self.summary

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error is None:
            self.warn_of_limit()
        elif kind in (ValueError, _native.ClusterError) and len(error.args) == 1:
            error.args = (self.reworded(str(error)),)

    def warn_of_limit(self) -> None:
        status, gap = self.summary["status"], self.summary["relative_gap"]
        if status not in ("converged", "selected"):
            where = "" if gap is None else f", at a relative gap of {gap:.1e}"
            message = f"the solve ended with the status {status!r}{where}"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
