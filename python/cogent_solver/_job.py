"""One run: keywords become the library's options, and its progress and summary come back."""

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


#: The fields whose keywords have other names.
KEYWORDS = {"lambda": "penalty", "parts": "part"}
#: The lists that may also come as one text, and what separates their items there.
SEPARATORS = {"columns": ",", "target": ",", "workers": ",", "shape": "x"} | {
    f"{role}_columns": "," for role in ("id", "value", "category", "ignore")
}


@cache
def keywords(command: str) -> dict[str, str]:
    """For each keyword of a command, the field that it sets."""
    return {KEYWORDS.get(field, field): field for field in _native.fields(command)}


def plain(value: object, separator: str | None = None) -> object:
    """`value` in Python's own types: a list for any collection, and an int for a whole float."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, str):
        return value.split(separator) if separator and separator in value else value
    if not isinstance(value, Iterable):
        return value
    items = [plain(item, separator) for item in value if item is not None]
    return [
        each
        for item in items
        for each in (item if separator and isinstance(item, list) else [item])
    ]


class Job:
    """What the native module needs for a run. Use it as a context around the native call.

    `inputs` are the files to read, where the data is not in memory. Messages name options by their
    keywords, or as in `renamed` where the caller has other names for them.
    """

    def __init__(
        self,
        command: str,
        options: Mapping[str, Any],
        inputs: Sequence[StrPath] = (),
        renamed: Mapping[str, str] | None = None,
    ) -> None:
        fields, options = keywords(command), dict(options)
        self.callback = options.pop("callback", None)
        if unknown := sorted(options.keys() - fields.keys()):
            raise TypeError(f"{command} has no option {unknown[0]!r}")
        if options.get("local_workers") is not None:
            options.setdefault("worker_program", installed_command())
        if options.get("debias") is not None and plain(options["debias"]) == 0:
            options["no_debias"] = True
        self.fields = [
            (fields[name], plain(value, SEPARATORS.get(name)))
            for name, value in options.items()
            if value is not None
        ]
        self.inputs = [os.fspath(path) for path in inputs]
        self.names = {
            spelling.replace("_", "-"): (renamed or {}).get(name, name)
            for name, field in fields.items()
            for spelling in (name, field)
        }
        self.summary: Summary = {"trace": []}

    def reworded(self, message: str) -> str:
        return re.sub(
            r"(?<![\w/-])--([a-z][a-z0-9-]*)",
            lambda flag: self.names.get(flag[1], flag[0]),
            message,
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
