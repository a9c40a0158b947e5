"""The Kubernetes manifests: their schema, and what a schema cannot see."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import BINARY, ROOT, Manifests, run

UNITS = {"m": 1e-3, "": 1, "Mi": 2**20, "Gi": 2**30}


@pytest.fixture(scope="module", params=["base", "small", "netflix"])
def manifests(request):
    return Manifests(request.param)


def quantity(text):
    number, unit = re.fullmatch(r"(\d+)(m|Mi|Gi|)", str(text)).groups()
    return int(number) * UNITS[unit]


def flags(manifests, kind):
    words = manifests.arguments(manifests.pod(kind)["containers"][0])
    return dict(word.partition("=")[::2] for word in words if word.startswith("--"))


def test_the_schema_holds_without_warnings(manifests, tmp_path):
    (tmp_path / "all.yaml").write_text(manifests.text)
    validate = Path(sys.executable).with_name("kubernetes-validate")
    done = subprocess.run(
        [validate, "--strict", tmp_path / "all.yaml"], capture_output=True, text=True
    )
    lines = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 0 and len(lines) == len(manifests.objects), lines
    assert all(line.startswith("INFO") for line in lines), lines


def test_each_selector_picks_the_right_pods(manifests):
    def picked(selector):
        labels = {
            kind: manifests.spec(kind)["template"]["metadata"]["labels"]
            for kind in ("StatefulSet", "Job")
        }
        return [
            kind
            for kind in labels
            if selector.get("matchLabels", selector).items() <= labels[kind].items()
        ]

    for kind in ("Service", "StatefulSet", "PodDisruptionBudget"):
        assert picked(manifests.spec(kind)["selector"]) == ["StatefulSet"]
    policy = manifests.spec("NetworkPolicy")
    assert picked(policy["podSelector"]) == ["StatefulSet"]
    assert picked(policy["ingress"][0]["from"][0]["podSelector"]) == ["Job"]


def test_ports_and_names_agree(manifests):
    worker, coordinator = flags(manifests, "StatefulSet"), flags(manifests, "Job")
    ports = {
        name: int(worker[flag].split(":")[1])
        for name, flag in (("grpc", "--listen"), ("metrics", "--metrics"))
    }
    container, service = manifests.containers("StatefulSet")[0], manifests.objects["Service"]
    assert {port["name"]: port["containerPort"] for port in container["ports"]} == ports
    assert {port["targetPort"]: port["port"] for port in service["spec"]["ports"]} == ports
    assert container["readinessProbe"]["grpc"]["port"] == ports["grpc"]
    assert container["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": "metrics"}
    assert [
        rule["ports"][0]["port"] for rule in manifests.spec("NetworkPolicy")["ingress"]
    ] == list(ports.values())
    name = service["metadata"]["name"]
    assert service["spec"]["clusterIP"] == "None"
    assert manifests.spec("StatefulSet")["serviceName"] == name
    assert coordinator["--workers"] == f"{name}:{ports['grpc']}"
    assert int(coordinator["--min-workers"]) == manifests.spec("StatefulSet")["replicas"]
    assert "--resume" in coordinator


@pytest.mark.parametrize("kind", ["StatefulSet", "Job"])
def test_containers_have_sound_quantities_mounts_and_arguments(manifests, kind):
    version = re.search(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.M)[1]
    volumes = {volume["name"]: volume for volume in manifests.pod(kind)["volumes"]}
    assert volumes["token"]["secret"]["secretName"] == "cogent-token"
    if kind == "Job":
        claim = manifests.objects["PersistentVolumeClaim"]
        assert volumes["data"]["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
        assert quantity(claim["spec"]["resources"]["requests"]["storage"]) >= 2**30
    for container in manifests.containers(kind):
        assert container["image"] == f"cogent:{version}"
        requests, limits = (container["resources"][side] for side in ("requests", "limits"))
        assert 0.1 <= quantity(requests["cpu"]) <= quantity(limits["cpu"]) <= 64
        assert 2**27 <= quantity(requests["memory"]) <= quantity(limits["memory"])
        assert all(mount["name"] in volumes for mount in container["volumeMounts"])
        mounts = tuple(mount["mountPath"] + "/" for mount in container["volumeMounts"])
        arguments = manifests.arguments(container)
        paths = [word.split("=")[-1] for word in arguments if "/" in word]
        assert paths and all(path.startswith(mounts) for path in paths)
        # The parser reads from left to right, so it refuses an unknown flag before it sees --help.
        assert "Usage:" in run(BINARY, *arguments, "--help")
