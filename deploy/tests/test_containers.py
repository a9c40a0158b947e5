"""The image, run by the manifests' own commands and by the Compose file."""

import json
import os
import shutil
import subprocess
import time

import pytest
from conftest import BINARY, ROOT, Manifests, run, unique


class Cluster:
    """Containers on a private network, set up as the kubelet would set up the manifests' pods."""

    def __init__(self, image, folder):
        self.image, self.manifests = image, Manifests("small")
        self.name, self.started = unique("cogent"), []
        self.volumes = {"data": folder / "data", "token": folder / "secret"}
        for volume in self.volumes.values():
            volume.mkdir()
            volume.chmod(0o777)
        (self.volumes["token"] / "token").write_text(unique("token"))
        run("docker", "network", "create", "--internal", self.name)

    def start(self, kind, container, *options):
        security = self.manifests.pod(kind)["securityContext"]
        user = f"{security['runAsUser']}:{security['runAsGroup']}"
        assert run("docker", "inspect", "-f", "{{.Config.User}}", self.image).strip() == user
        name = unique(container["name"])
        self.started.append(name)
        run(
            *("docker", "run", "--detach", "--read-only", "--cap-drop=ALL", *options),
            *(f"--name={name}", f"--network={self.name}"),
            f"--memory={container['resources']['limits']['memory'].replace('Mi', 'm')}",
            *(
                f"--volume={self.volumes[m['name']]}:{m['mountPath']}"
                for m in container["volumeMounts"]
            ),
            *(
                f"--env={key}={value}"
                for key, value in self.manifests.environment(container).items()
            ),
            self.image,
            *self.manifests.arguments(container),
        )
        return name

    def remove(self):
        subprocess.run(["docker", "rm", "--force", *self.started], capture_output=True)
        run("docker", "network", "rm", self.name)


def log_of(container):
    return subprocess.run(["docker", "logs", container], capture_output=True, text=True).stderr


def await_log(container, text, count=1):
    deadline = time.monotonic() + 300
    while log_of(container).count(text) < count:
        running = run("docker", "inspect", "-f", "{{.State.Running}}", container).strip() == "true"
        assert running and time.monotonic() < deadline, log_of(container)
        time.sleep(0.05)


@pytest.fixture
def cluster(image, tmp_path):
    cluster = Cluster(image, tmp_path)
    yield cluster
    cluster.remove()


def test_a_job_survives_a_restart_and_a_network_cut(cluster, tmp_path):
    manifests, data = cluster.manifests, cluster.volumes["data"]
    ratings, solver = manifests.containers("Job")
    assert run("docker", "wait", cluster.start("Job", ratings)).strip() == "0"
    coordinator = cluster.start("Job", solver)
    await_log(coordinator, "waiting for 3")
    alias = manifests.objects["Service"]["metadata"]["name"]
    worker = manifests.containers("StatefulSet")[0]
    workers = [cluster.start("StatefulSet", worker, f"--network-alias={alias}") for _ in range(3)]

    await_log(coordinator, '"iteration"')
    run("docker", "network", "disconnect", cluster.name, workers[0])
    run("docker", "restart", "--time=0", workers[1])
    await_log(coordinator, "lost worker")
    run("docker", "network", "connect", f"--alias={alias}", cluster.name, workers[0])
    assert run("docker", "wait", coordinator).strip() == "0", log_of(coordinator)

    summary = json.loads(run("docker", "logs", coordinator))
    assert summary["status"] == "selected" and summary["recoveries"] == 2, log_of(coordinator)
    assert log_of(workers[1]).count("opened by") >= 2
    run(BINARY, "complete", data / "ratings/train.csv", "--out", tmp_path / "embedded")
    for name in ("u.npy", "s.npy", "v.npy", "row_bias.npy", "col_bias.npy", "rows.csv", "cols.csv"):
        assert (data / "model" / name).read_bytes() == (tmp_path / "embedded" / name).read_bytes()


def test_the_compose_file_completes_its_job(image):
    tool = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    compose = [*tool, "-f", ROOT / "deploy/compose.yaml", "-p", unique("cogent")]
    environment = {**os.environ, "COGENT_IMAGE": image, "COGENT_TOKEN": unique("token")}
    try:
        assert "test RMSE 0." in run(*compose, "run", "-T", "coordinator", env=environment)
    finally:
        run(*compose, "down", "--volumes", "--timeout=1", env=environment)
