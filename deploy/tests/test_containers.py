"""The image, run by the manual's steps, the manifests' own commands and the Compose file."""

import json
import os
import shutil
import zipfile

import numpy as np
import pytest
from cluster import Cluster, await_log, await_success, log_of
from conftest import BINARY, KUBERNETES, ROOT, assert_same_model, blocks, run, shell, unique


@pytest.fixture
def cluster(image, tmp_path):
    cluster = Cluster(image, tmp_path)
    yield cluster
    cluster.remove()


@pytest.fixture(scope="module")
def own_files(tmp_path_factory):
    """A user's files, and the embedded run's model of them.

    The archive holds a sparse .npz, which cannot be read without a temporary folder. Zipped text
    would be streamed.
    """
    folder = tmp_path_factory.mktemp("own")
    run(BINARY, "generate", "ratings", "--preset=workshop", "--out", folder)
    row, col, data = np.loadtxt(folder / "train.csv", delimiter=",", skiprows=1, unpack=True)
    row, col = row.astype(int), col.astype(int)
    shape = row.max() + 1, col.max() + 1
    np.savez(folder / "ratings.npz", format=b"coo", shape=shape, row=row, col=col, data=data)
    with zipfile.ZipFile(folder / "ratings.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(folder / "ratings.npz", "ratings.npz")
    run(BINARY, "complete", "ratings.zip", "--out=embedded", cwd=folder)
    return folder


@pytest.mark.parametrize("tls", [False, True], ids=["token", "certificates"])
def test_the_manual_leads_from_a_users_zipped_file_to_a_model(cluster, own_files, tls):
    home = cluster.checkout.folder
    for name in ("ratings.zip", "test.csv"):
        shutil.copy(own_files / name, home)
    _build, namespace, *steps = blocks(KUBERNETES)
    cluster.follow(namespace)
    if tls:
        recipe, _commands, secret = blocks("Certificates")
        shell(recipe, cwd=home)
        cluster.follow(secret)
        cluster.checkout.turn_on_tls()
    summary = json.loads("".join(cluster.follow(step) for step in steps))

    assert summary["status"] == "selected" and len(summary["workers"]) == 3
    assert_same_model(home / "model", own_files / "embedded")
    assert not cluster.objects, "the steps leave pods behind"


def test_a_job_survives_a_restart_and_a_network_cut(cluster, image, tmp_path):
    manifests = cluster.checkout.render("small")
    user = "{runAsUser}:{runAsGroup}".format(**manifests.pod("Job")["securityContext"])
    assert run("docker", "inspect", "-f", "{{.Config.User}}", image).strip() == user
    cluster.follow(blocks(KUBERNETES)[1])
    cluster.make_claims(manifests)
    (coordinator,) = cluster.start_pods(manifests, "Job")
    await_log(coordinator, "waiting for 3")
    workers = cluster.start_pods(manifests, "StatefulSet")

    await_log(coordinator, '"iteration"')
    run("docker", "network", "disconnect", cluster.name, workers[0])
    run("docker", "restart", "--time=0", workers[1])
    await_log(coordinator, "lost worker")
    alias = manifests.one("Service")["metadata"]["name"]
    run("docker", "network", "connect", f"--alias={alias}", cluster.name, workers[0])
    await_success(coordinator)

    summary = json.loads(run("docker", "logs", coordinator))
    assert summary["status"] == "selected" and summary["recoveries"] == 2, log_of(coordinator)
    assert log_of(workers[1]).count("opened by") >= 2
    data = cluster.claims["cogent-data"]
    run(BINARY, "complete", data / "ratings/train.csv", "--out", tmp_path / "embedded")
    assert_same_model(data / "model", tmp_path / "embedded")


def test_the_manuals_compose_commands_complete_a_job_that_would_be_restarted(image, tmp_path):
    tool = "docker-compose" if shutil.which("docker-compose") else "docker compose"
    start, finish = (
        [line.replace("docker compose", tool) for line in block if not line.endswith(" build")]
        for block in blocks("Compose")
    )
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    project = unique("cogent")
    settings = {"COGENT_IMAGE": image, "COGENT_TOKEN": "-", "COMPOSE_PROJECT_NAME": project}
    options = {"cwd": tmp_path, "env": os.environ | settings}
    compose = [*tool.split(), "-f", "deploy/compose.yaml"]
    try:
        assert "test RMSE 0." in shell(start, **options)
        coordinator = run(*compose, "ps", "--all", "--quiet", "coordinator", **options).strip()
        await_success(coordinator)
        policy = run("docker", "inspect", "-f", "{{.HostConfig.RestartPolicy.Name}}", coordinator)
        assert policy.strip() == "on-failure"
        shell(finish, **options)
        assert np.load(tmp_path / "model/s.npy").size > 0
    finally:
        run(*compose, "down", "--volumes", "--timeout=1", **options)
