"""Workers, signals, threads, and what the wheel installs."""

import ast
import inspect
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cogent_solver as cs
import numpy as np
import pytest
from cogent_solver import _api, _job, _native
from numpy.testing import assert_array_equal
from support import COGENT, cogent, listed, low_rank, regression

HOLES = low_rank()[1]
#: A method that never reaches this gap.
ENDLESS: dict[str, Any] = {
    "tau": 5,
    "algorithm": "fw",
    "tol": 0,
    "stall_tol": 0,
    "max_iters": 10**9,
}


@pytest.fixture
def worker(tmp_path: Path) -> Iterator[str]:
    """The address of a worker on loopback, whose token is in the file `token`."""
    (tmp_path / "token").write_text("a token for this test alone")
    flags = ["--listen", "127.0.0.1:0", "--token-file", str(tmp_path / "token"), "--quiet"]
    with subprocess.Popen([COGENT, "worker", *flags], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()
    assert process.returncode == 128 + signal.SIGTERM


def test_workers_give_the_embedded_model(worker: str, tmp_path: Path) -> None:
    options = {"shards": 4, "token_file": tmp_path / "token"}
    embedded = cs.MatrixCompletion(penalty=0.2, options=options).fit(HOLES)
    places: list[Any] = [{"workers": [worker]}, {"local_workers": 2}]
    for where in places:
        model = cs.MatrixCompletion(penalty=0.2, options=options, **where).fit(HOLES)
        assert_array_equal(model.u_, embedded.u_)
        assert model.summary_["network_bytes"] > 0
    X, y, _ = regression()
    remote = cs.Lasso(workers=[worker], options=options).fit(X, y)
    assert_array_equal(remote.coef_, cs.Lasso(options=options).fit(X, y).coef_)
    with pytest.raises(cs.ClusterError, match="token"):
        cs.Lasso(workers=[worker], options={"wait_timeout": 5}).fit(X, y)


@pytest.mark.parametrize("command", [[COGENT], [sys.executable, "-m", "cogent_solver"]])
def test_the_command_starts_local_workers(command: list[Any], tmp_path: Path) -> None:
    np.savetxt(tmp_path / "ratings.txt", np.column_stack(listed(HOLES)), "%g")
    flags = ["--lambda", "0.2", "--local-workers", "2", "--json"]
    printed = subprocess.check_output([*command, "complete", "ratings.txt", *flags], cwd=tmp_path)
    assert len(json.loads(printed)["workers"]) == 2


def test_the_command_has_the_binarys_statuses_and_needs_no_numpy() -> None:
    assert cogent("--version").split() == ["cogent", cs.__version__]
    assert subprocess.run([COGENT, "complete", "absent.csv"], capture_output=True).returncode == 2
    code = "import sys, cogent_solver.__main__; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-Pc", code], text=True) == "False\n"


def test_ctrl_c_stops_the_command_with_a_checkpoint(tmp_path: Path) -> None:
    X, y, _ = regression()
    np.save(tmp_path / "X.npy", X)
    np.save(tmp_path / "y.npy", y)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in ENDLESS.items()]
    command = [str(COGENT), "solve", "X.npy", "y.npy", "--log-format=json", *flags]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        next(line for line in process.stderr if '"iteration"' in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130 and any((tmp_path / "cogent-out" / "checkpoint").iterdir())


def test_other_threads_run_and_ctrl_c_stops_a_job(tmp_path: Path) -> None:
    checkpoint, done = tmp_path / "checkpoint", threading.Event()

    def press() -> None:
        # The solver makes this folder, so only a thread that runs beside it can see it appear.
        while not done.wait(0.01):
            if checkpoint.exists():
                return os.kill(os.getpid(), signal.SIGINT)

    presser = threading.Thread(target=press)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    presser.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            cs.solve(*regression()[:2], out=tmp_path, time_limit=60, **ENDLESS)
    finally:
        done.set()
        presser.join()
        signal.signal(signal.SIGINT, earlier)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "interrupted"


def test_a_callback_sees_each_iteration_and_can_stop_a_job() -> None:
    seen: list[Any] = []
    found = cs.solve(*regression()[:2], penalty=1, callback=seen.append)
    assert [line["number"] for line in seen] == [*range(1, found.summary["iterations"] + 1)]
    with pytest.raises(ZeroDivisionError):
        cs.solve(*regression()[:2], callback=lambda _: 1 / 0, **ENDLESS)


def test_warnings_go_to_the_log_and_nothing_is_written(
    caplog: pytest.LogCaptureFixture, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.chdir(tmp_path)
    cs.GroupLasso(groups=[[0, 1]]).fit(*regression()[:2])
    message = "22 of the 24 features are in no group, and stay at zero"
    assert caplog.record_tuples == [("cogent_solver", logging.WARNING, message)]
    assert not any(tmp_path.iterdir())


def test_options_are_flags_of_every_command() -> None:
    options = _job.Options.__optional_keys__ - {"callback"}
    for command in ["complete", "solve", "demix", "tensor", "spectrum", "fit", "localize"]:
        assert options <= _job.keywords(command).keys()
    with pytest.raises(TypeError, match="no option 'tolerance'"):
        cs.mixture([1, 2, 3], tolerance=1)  # type: ignore[call-arg]


def test_options_take_the_usual_spellings_and_refuse_others() -> None:
    X, y, _ = regression()
    plain = cs.solve(X, y, penalty=1, intercept=True, max_iters=1000, debias=False)
    loose: dict[str, Any] = {"penalty": np.array(1.0), "intercept": 1, "max_iters": 1e3}
    assert_array_equal(cs.solve(X, y, **loose).x, plain.x)
    wrongs: list[dict[str, Any]] = [{"penalty": False}, {"intercept": "no"}, {"tau": [1, 2]}]
    for wrong in wrongs:
        with pytest.raises(ValueError, match=f"'{next(iter(wrong))}'.*\\Z"):
            cs.solve(X, y, **wrong)


def test_the_stub_and_the_exports_match_the_module() -> None:
    assert {name for name in vars(_api) if name[0] != "_"} == set(cs.__all__) - {"ClusterError"}
    package = Path(cs.__file__).parent
    assert (package / "py.typed").exists()
    stub = ast.parse((package / "_native.pyi").read_text())
    declared = {node.name: node for node in stub.body if hasattr(node, "name")}
    assert declared.keys() == set(_native.__all__) - {"VERSION"}
    for name, node in declared.items():
        if isinstance(node, ast.FunctionDef):
            parameters = inspect.signature(getattr(_native, name)).parameters
            assert [argument.arg for argument in node.args.args] == list(parameters)
