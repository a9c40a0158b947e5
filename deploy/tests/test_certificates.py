"""The manual's certificates, made and used by its own commands."""

import os
import re
import shlex
import subprocess

import pytest
from conftest import BINARY, assert_same_model, blocks, run, shell


@pytest.fixture
def start(tmp_path):
    """Starts a worker, and returns its address."""
    workers = []

    def start(arguments):
        worker = subprocess.Popen(
            [BINARY, *arguments],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        workers.append(worker)
        line = worker.stdout.readline()
        address = re.search(r"127\.0\.0\.1:\d+", line)
        assert address, line
        return address[0]

    yield start
    for worker in workers:
        worker.kill()
        worker.communicate()


def test_the_recipe_serves_two_workers_and_a_coordinator(start, tmp_path, monkeypatch):
    monkeypatch.delenv("COGENT_TOKEN", raising=False)
    monkeypatch.chdir(tmp_path)
    recipe, (worker, coordinator), _secret = blocks("Certificates")
    shell(recipe)
    for purpose in ("sslserver", "sslclient"):
        assert "OK" in run("openssl", "verify", "-CAfile", "ca.crt", "-purpose", purpose, "tls.crt")
    run(BINARY, "generate", "ratings", "--preset=workshop", "--out=data")
    os.rename("data/train.csv", "ratings.csv")

    worker = shlex.split(worker.replace("[::]:7070", "127.0.0.1:0"))[1:]
    addresses = f"{start(worker)},{start(worker)}"
    coordinator = shlex.split(re.sub(r"(?<=--workers )\S+", addresses, coordinator))[1:]
    # With a shard on each, the workers dial each other. The run would warn if they could not.
    job = ["--shards=2", "--effort=quick"]
    done = subprocess.run([BINARY, *coordinator, *job], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    run(BINARY, "complete", "ratings.csv", *job, "--out=embedded")
    assert_same_model(tmp_path / "model", tmp_path / "embedded")
