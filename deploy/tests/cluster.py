"""A stand-in for Kubernetes, which runs the manifests' pods under Docker."""

import shutil
import subprocess
import tarfile
import tempfile
import time
from pathlib import Path, PurePosixPath

from conftest import Checkout, Manifests, run, shell, unique


def log_of(container):
    return subprocess.run(["docker", "logs", container], capture_output=True, text=True).stderr


def is_running(container):
    return run("docker", "inspect", "-f", "{{.State.Running}}", container).strip() == "true"


def await_log(container, text, count=1):
    deadline = time.monotonic() + 300
    while log_of(container).count(text) < count:
        assert is_running(container) and time.monotonic() < deadline, log_of(container)
        time.sleep(0.05)


def await_success(container):
    assert run("docker", "wait", container).strip() == "0", log_of(container)


class Cluster:
    """Containers on a private network, set up as the kubelet would set up the manifests' pods.

    Each pod counts as being on a node of its own, so two cannot mount one claim at a time.
    """

    def __init__(self, image, folder):
        self.folder, self.name = folder, unique("cogent")
        self.checkout = Checkout(folder / "checkout", registry=image.split("/")[0])
        self.namespace, self.started = None, []
        # The folders of claims and secrets, the container that last had each claim, and the
        # containers of each object.
        self.claims, self.secrets, self.holders, self.objects = {}, {}, {}, {}
        run("docker", "network", "create", "--internal", self.name)

    def remove(self):
        subprocess.run(["docker", "rm", "--force", *self.started], capture_output=True)
        run("docker", "network", "rm", self.name)

    def new_folder(self):
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        folder.chmod(0o777)
        return folder

    def folder_of(self, volume, container):
        match volume:
            case {"emptyDir": _}:
                return self.new_folder()
            case {"secret": {"secretName": name}}:
                return self.secrets[name]
            case {"persistentVolumeClaim": {"claimName": name}}:
                holder, self.holders[name] = self.holders.get(name), container
                assert not (holder and is_running(holder)), f"{holder} keeps {name}"
                return self.claims[name]
        raise AssertionError(f"no stand-in for {volume}")

    def start(self, manifests, kind, container, *options):
        pod, name = manifests.pod(kind), unique(container["name"])
        user = "{runAsUser}:{runAsGroup}".format(**pod["securityContext"])
        options = [*options, f"--name={name}", f"--network={self.name}", f"--user={user}"]
        security = container["securityContext"]
        options += [
            f"--read-only={security['readOnlyRootFilesystem']}",
            f"--security-opt=no-new-privileges={not security['allowPrivilegeEscalation']}",
            *(f"--cap-drop={capability}" for capability in security["capabilities"]["drop"]),
            f"--memory={container['resources']['limits']['memory'].replace('Mi', 'm')}",
            *(f"--env={key}={value}" for key, value in manifests.environment(container).items()),
        ]
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        for mount in container["volumeMounts"]:
            folder = self.folder_of(volumes[mount["name"]], name)
            mode = "ro" if mount.get("readOnly") else "rw"
            options.append(f"--volume={folder}:{mount['mountPath']}:{mode}")
        command = container.get("command", [])
        options += [f"--entrypoint={program}" for program in command[:1]]
        arguments = command[1:] + manifests.arguments(container)
        self.started.append(name)
        run("docker", "run", "--detach", "--pull=never", *options, container["image"], *arguments)
        return name

    def start_pods(self, manifests, kind):
        *preparations, main = manifests.containers(kind)
        for container in preparations:
            await_success(self.start(manifests, kind, container))
        if kind != "StatefulSet":
            return [self.start(manifests, kind, main)]
        spec = manifests.spec(kind)
        alias = f"--network-alias={spec['serviceName']}"
        return [self.start(manifests, kind, main, alias) for _ in range(spec["replicas"])]

    def make_claims(self, manifests):
        for claim in manifests.all("PersistentVolumeClaim"):
            self.claims.setdefault(claim["metadata"]["name"], self.new_folder())

    def apply(self, manifests):
        self.make_claims(manifests)
        for kind in manifests.workloads():
            name = f"{kind.lower()}/{manifests.one(kind)['metadata']['name']}"
            assert name not in self.objects
            self.objects[name] = self.start_pods(manifests, kind)

    def make_secret(self, name, sources):
        folder = self.secrets[name] = self.new_folder()
        for source in sources:
            match source.split("=", 2):
                case ["--from-literal", key, value]:
                    (folder / key).write_text(value)
                case ["--from-file", key]:
                    shutil.copyfile(self.checkout.folder / key, folder / key)
                case _:
                    raise AssertionError(f"no stand-in for {source}")
            (folder / key).chmod(0o644)

    def copy(self, source, target):
        """Through the container's own tar, as kubectl does. That makes no missing folder."""
        pod, path = (source if ":" in source else target).split(":")
        (container,), path = self.objects[f"pod/{pod}"], PurePosixPath(path)
        tar = ["docker", "exec", "--interactive", container, "tar", "-C", path.parent]
        archive = self.new_folder() / "copy.tar"
        if ":" in target:
            with tarfile.open(archive, "w") as packed:
                packed.add(self.checkout.folder / source, path.name)
            with archive.open() as file:
                run(*tar, "-xmf", "-", stdin=file)
        else:
            with archive.open("w") as file:
                subprocess.run([*tar, "-cf", "-", path.name], stdout=file, check=True, input=b"")
            run("tar", "-C", archive.parent, "-xf", archive)
            (archive.parent / path.name).rename(self.checkout.folder / target)

    def follow(self, commands):
        """Carries out kubectl commands as a shell expands them, and returns what they print."""
        expand = "kubectl() { printf '%s\\0' \"$@\"; }"
        assert all(command.startswith("kubectl ") for command in commands)
        expanded = (shell([expand, command]).split("\0")[:-1] for command in commands)
        return "".join(self.kubectl(words) or "" for words in expanded)

    def kubectl(self, words):
        match words:
            case ["create", "namespace", name]:
                self.namespace = name
            case ["label", "namespace", self.namespace, _]:
                pass
            case ["-n", self.namespace, *rest]:
                return self.in_namespace(rest)
            case _:
                raise AssertionError(f"no stand-in for {words}")

    def in_namespace(self, words):
        match words:
            case ["create", "secret", "generic", name, *sources]:
                self.make_secret(name, sources)
            case ["apply", "-f", path]:
                self.apply(Manifests((self.checkout.folder / path).read_text()))
            case ["apply", "-k", path]:
                self.apply(Manifests(run("kubectl", "kustomize", self.checkout.folder / path)))
            case ["wait", "--for=condition=ready", _, name]:
                assert is_running(*self.objects[name]), log_of(*self.objects[name])
            case ["wait", "--for=condition=complete", _, name]:
                await_success(*self.objects[name])
            case ["exec", pod, "--", *command]:
                return run("docker", "exec", *self.objects[f"pod/{pod}"], *command)
            case ["cp", source, target]:
                self.copy(source, target)
            case ["logs", name]:
                return run("docker", "logs", *self.objects[name])
            case ["delete", *names]:
                containers = [each for name in names for each in self.objects.pop(name)]
                run("docker", "stop", "-t0", *containers)
            case _:
                raise AssertionError(f"no stand-in for {words}")
