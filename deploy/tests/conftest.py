"""What the deployment tests share: the binary, rendered manifests, and an image of the binary."""

import os
import re
import shutil
import subprocess
import uuid
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("COGENT", ROOT / "target/release/cogent"))


def run(*command, **options):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


class Manifests:
    """One rendered overlay, which has a single object of each kind."""

    def __init__(self, overlay):
        self.text = run("kubectl", "kustomize", ROOT / "deploy/kubernetes" / overlay)
        self.objects = {item["kind"]: item for item in yaml.safe_load_all(self.text)}

    def spec(self, kind):
        return self.objects[kind]["spec"]

    def pod(self, kind):
        return self.spec(kind)["template"]["spec"]

    def containers(self, kind):
        return self.pod(kind).get("initContainers", []) + self.pod(kind)["containers"]

    def environment(self, container):
        settings = self.objects["ConfigMap"]
        names = [source["configMapRef"]["name"] for source in container.get("envFrom", [])]
        assert names in ([], [settings["metadata"]["name"]])
        return settings["data"] if names else {}

    def arguments(self, container):
        """The container's arguments, with $(NAME) expanded as the kubelet does."""
        values = self.environment(container)
        return [re.sub(r"\$\((\w+)\)", lambda m: values[m[1]], word) for word in container["args"]]


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def import_image(name, folder):
    archive = folder.with_suffix(".tar")
    run("tar", "-C", folder, "--owner=0", "--group=0", "-cf", archive, ".")
    run("docker", "import", archive, name)


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    """deploy/Dockerfile, built on base images that are made here so that nothing is pulled.

    The runtime is this machine's C library. The builder's cargo is a stand-in that installs the
    binary under test, since compiling again would double the time of CI.
    """
    names = [unique(f"cogent-{role}") for role in ("runtime", "builder", "test")]
    home = tmp_path_factory.mktemp("image")
    base, context = home / "base", home / "context"
    for library in re.findall(r"/\S+", run("ldd", BINARY)):
        (base / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, base / library[1:])
    import_image(names[0], base)

    (base / "bin").mkdir()
    shutil.copy(shutil.which("busybox"), base / "bin")
    for tool in ("sh", "mkdir", "cp"):
        (base / "bin" / tool).symlink_to("busybox")
    shutil.copy(BINARY, base / "built")
    cargo = (
        '#!/bin/sh\nfor root; do :; done\nmkdir -p "$root/bin" && cp /built "$root/bin/cogent"\n'
    )
    (base / "bin/cargo").write_text(cargo)
    (base / "bin/cargo").chmod(0o755)
    import_image(names[1], base)

    context.mkdir()
    shutil.copy(ROOT / "deploy/Dockerfile", context)
    bases = [f"--build-arg=RUNTIME_IMAGE={names[0]}", f"--build-arg=BUILDER_IMAGE={names[1]}"]
    run("docker", "build", "--network=none", *bases, "-t", names[2], context)
    yield names[2]
    subprocess.run(["docker", "rmi", "-f", *reversed(names)], capture_output=True)
