"""What the deployment tests share: the binary, its image, the manual and rendered manifests."""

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
VERSION = re.search(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.M)[1]
KUBERNETES = "From an empty Kubernetes cluster to a model"


def run(*command, **options):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def section(title):
    """The text of one section of the manual."""
    return (ROOT / "docs/deployment.md").read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]


def blocks(title):
    """The section's shell blocks, each as a list of commands."""
    found = re.findall(r"```sh cluster\n(.*?)\n *```", section(title), re.S)
    return [[line.strip() for line in block.replace("\\\n", "").splitlines()] for block in found]


def shell(commands, **options):
    return run("bash", "-ec", "\n".join(commands), **options)


class Checkout:
    """A copy of the manifests, to be edited as the manual says."""

    def __init__(self, folder, registry):
        self.folder = folder
        shutil.copytree(ROOT / "deploy/kubernetes", folder / "deploy/kubernetes")
        path, line = re.search(r"In `(\S+)`, set `(newName: .*?)`", section(KUBERNETES)).groups()
        text = (folder / path).read_text()
        (folder / path).write_text(re.sub("newName: .*", line.replace("REGISTRY", registry), text))

    def turn_on_tls(self):
        line, path = re.search(r"add `(.*?)` to `(\S+)`", section("Certificates")).groups()
        with (self.folder / path).open("a") as file:
            print(line, file=file)

    def render(self, name):
        return Manifests(run("kubectl", "kustomize", self.folder / "deploy/kubernetes" / name))


class Manifests:
    """Rendered objects. One that is alone of its kind is found by its kind."""

    def __init__(self, text):
        self.text, self.objects = text, list(yaml.safe_load_all(text))

    def all(self, *kinds):
        return [item for item in self.objects if item["kind"] in kinds]

    def one(self, kind):
        (item,) = self.all(kind)
        return item

    def spec(self, kind):
        return self.one(kind)["spec"]

    def workloads(self):
        return [item["kind"] for item in self.all("Pod", "StatefulSet", "Job")]

    def template(self, kind):
        return self.spec(kind).get("template", self.one(kind))

    def pod(self, kind):
        return self.template(kind)["spec"]

    def containers(self, kind):
        return self.pod(kind).get("initContainers", []) + self.pod(kind)["containers"]

    def environment(self, container):
        settings = {item["metadata"]["name"]: item["data"] for item in self.all("ConfigMap")}
        sources = [settings[each["configMapRef"]["name"]] for each in container.get("envFrom", [])]
        return {key: value for source in sources for key, value in source.items()}

    def arguments(self, container):
        """The container's arguments, with $(NAME) expanded as the kubelet does."""
        values, words = self.environment(container), container.get("args", [])
        return [re.sub(r"\$\((\w+)\)", lambda m: values[m[1]], word) for word in words]


def assert_same_model(folder, other):
    for name in ("u.npy", "s.npy", "v.npy", "row_bias.npy", "col_bias.npy", "rows.csv", "cols.csv"):
        assert (folder / name).read_bytes() == (other / name).read_bytes(), name


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def import_image(name, folder):
    archive = folder.with_suffix(".tar")
    run("tar", "-C", folder, "--owner=0", "--group=0", "-cf", archive, ".")
    run("docker", "import", archive, name)


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    """deploy/Dockerfile, built on base images that are made here so that nothing is pulled.

    The runtime is this machine's C library and BusyBox. The builder's cargo is a stand-in that
    installs the binary under test, since compiling again would double the time of CI.
    """
    names = [
        unique("cogent-runtime"),
        unique("cogent-builder"),
        f"{unique('test')}/cogent:{VERSION}",
    ]
    home = tmp_path_factory.mktemp("image")
    base, context = home / "base", home / "context"
    for library in re.findall(r"/\S+", run("ldd", BINARY)):
        (base / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, base / library[1:])
    (base / "bin").mkdir()
    shutil.copy(shutil.which("busybox"), base / "bin")
    for tool in ("sleep", "mkdir", "test", "tar"):
        (base / "bin" / tool).symlink_to("busybox")
    (base / "tmp").mkdir()
    (base / "tmp").chmod(0o1777)
    import_image(names[0], base)

    for tool in ("sh", "cp"):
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
