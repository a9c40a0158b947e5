"""The Kubernetes manifests: their schema, and what a schema cannot see."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from conftest import BINARY, ROOT, VERSION, Checkout, run

UNITS = {"m": 1e-3, "": 1, "Mi": 2**20, "Gi": 2**30}


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    checkout = Checkout(tmp_path_factory.mktemp("checkout"), "registry")
    found = {name: checkout.render(name) for name in ("base", "small", "netflix", "files")}
    checkout.turn_on_tls()
    return found | {"tls": checkout.render("small")}


@pytest.fixture(params=["base", "small", "netflix", "tls"])
def manifests(request, rendered):
    return rendered[request.param]


def quantity(text):
    number, unit = re.fullmatch(r"(\d+)(m|Mi|Gi|)", str(text)).groups()
    return int(number) * UNITS[unit]


def flags(manifests, kind):
    words = manifests.arguments(manifests.pod(kind)["containers"][0])
    return dict(word.partition("=")[::2] for word in words if word.startswith("--"))


def port_of(address):
    """The port of an address that takes both IPv6 and IPv4."""
    return int(re.fullmatch(r"\[::\]:(\d+)", address)[1])


def picked(manifests, selector):
    wanted = selector.get("matchLabels", selector).items()
    return [
        kind
        for kind in manifests.workloads()
        if wanted <= manifests.template(kind)["metadata"]["labels"].items()
    ]


def test_the_schema_holds_without_warnings(rendered, tmp_path):
    distinct = {text for each in rendered.values() for text in each.text.split("---\n")}
    (tmp_path / "all.yaml").write_text("---\n".join(sorted(distinct)))
    validate = Path(sys.executable).with_name("kubernetes-validate")
    done = subprocess.run(
        [validate, "--strict", tmp_path / "all.yaml"], capture_output=True, text=True
    )
    lines = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 0 and len(lines) == len(distinct), lines
    assert all(line.startswith("INFO") for line in lines), lines


def test_each_selector_picks_the_workers(manifests):
    for kind in ("Service", "StatefulSet", "PodDisruptionBudget"):
        assert picked(manifests, manifests.spec(kind)["selector"]) == ["StatefulSet"]


def test_the_policies_allow_the_run_and_scrapes_alone(manifests):
    def peers(peer):
        ((field, selector),) = peer.items()
        if field == "namespaceSelector":
            return [selector["matchLabels"]["kubernetes.io/metadata.name"]]
        return picked(manifests, selector)

    allowed = {}
    for policy in (item["spec"] for item in manifests.all("NetworkPolicy")):
        (kind,) = picked(manifests, policy["podSelector"])
        for way in policy["policyTypes"]:
            allowed.setdefault((kind, way), set()).update(
                (name, port["port"])
                for rule in policy.get(way.lower(), [])
                for peer in rule["from" if way == "Ingress" else "to"]
                for name in peers(peer)
                for port in rule["ports"]
            )
    grpc = port_of(flags(manifests, "StatefulSet")["--listen"])
    scrape = {
        kind: ("monitoring", port_of(flags(manifests, kind)["--metrics"]))
        for kind in manifests.workloads()
    }
    assert allowed == {
        ("StatefulSet", "Ingress"): {("Job", grpc), ("StatefulSet", grpc), scrape["StatefulSet"]},
        ("StatefulSet", "Egress"): {("StatefulSet", grpc)},
        ("Job", "Ingress"): {scrape["Job"]},
    }


def test_ports_and_names_agree(manifests):
    worker, coordinator = flags(manifests, "StatefulSet"), flags(manifests, "Job")
    ports = {"grpc": port_of(worker["--listen"]), "metrics": port_of(worker["--metrics"])}
    for kind, served in (
        ("StatefulSet", ports),
        ("Job", {"metrics": port_of(coordinator["--metrics"])}),
    ):
        declared = manifests.pod(kind)["containers"][0]["ports"]
        assert {port["name"]: port["containerPort"] for port in declared} == served
        annotations = manifests.template(kind)["metadata"]["annotations"]
        assert annotations["prometheus.io/port"] == str(served["metrics"])
    container, service = manifests.containers("StatefulSet")[0], manifests.one("Service")
    assert {port["targetPort"]: port["port"] for port in service["spec"]["ports"]} == ports
    health = {"httpGet": {"path": "/healthz", "port": "metrics"}}
    ready = health if "--tls-cert" in worker else {"grpc": {"port": ports["grpc"]}}
    assert container["readinessProbe"] == {**ready, "periodSeconds": 2}
    assert health.items() <= container["livenessProbe"].items()
    name = service["metadata"]["name"]
    assert service["spec"]["clusterIP"] == "None"
    assert manifests.spec("StatefulSet")["serviceName"] == name
    assert coordinator["--workers"] == f"{name}:{ports['grpc']}"
    assert int(coordinator["--min-workers"]) == manifests.spec("StatefulSet")["replicas"]
    assert "--resume" in coordinator


def test_workers_are_given_their_grace(rendered):
    grace = float(
        re.search(r"--grace .*?\[default: ([\d.]+)", run(BINARY, "worker", "-h"), re.S)[1]
    )
    assert rendered["base"].pod("StatefulSet")["terminationGracePeriodSeconds"] > grace
    compose = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
    assert int(compose["services"]["worker"]["stop_grace_period"].removesuffix("s")) > grace


@pytest.mark.parametrize("name", ["base", "small", "netflix", "tls", "files"])
def test_every_pod_has_the_registry_and_meets_the_restricted_level(rendered, name):
    """Stricter than the level: the fields that it limits to certain values must be absent."""
    manifests = rendered[name]
    assert manifests.workloads()
    for kind in manifests.workloads():
        pod = manifests.pod(kind)
        assert not pod.keys() & {"hostNetwork", "hostPID", "hostIPC"}
        annotations = manifests.template(kind)["metadata"].get("annotations", {})
        assert not any("apparmor" in key for key in annotations)
        for volume in pod["volumes"]:
            assert volume.keys() - {"name"} <= {"emptyDir", "persistentVolumeClaim", "secret"}
        assert pod["securityContext"] == {
            "runAsNonRoot": True,
            "seccompProfile": {"type": "RuntimeDefault"},
            **dict.fromkeys(["runAsUser", "runAsGroup", "fsGroup"], 65532),
        }
        for container in manifests.containers(kind):
            assert container["image"] == f"registry/cogent:{VERSION}"
            assert not any("hostPort" in port for port in container.get("ports", []))
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
                "readOnlyRootFilesystem": True,
            }


@pytest.mark.parametrize("kind", ["StatefulSet", "Job"])
def test_containers_have_sound_quantities_mounts_and_arguments(manifests, kind):
    volumes = {volume["name"]: volume for volume in manifests.pod(kind)["volumes"]}
    assert volumes["token"]["secret"]["secretName"] == "cogent-token"
    assert {"name": "tmp", "mountPath": "/tmp"} in manifests.containers(kind)[-1]["volumeMounts"]
    if kind == "Job":
        claim = manifests.one("PersistentVolumeClaim")
        assert volumes["data"]["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
        assert quantity(claim["spec"]["resources"]["requests"]["storage"]) >= 2**30
    for container in manifests.containers(kind):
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
