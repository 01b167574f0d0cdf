import os
import platform
import re
import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import kubernetes_validate
import numpy as np
import pytest
import yaml

import kclust_dask
from tests.deploy.manifests import DEPLOY, VARIANTS, by_kind, expanded, pod_of, render
from tests.support import fingerprint, picture, save_array

CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def strict(node):
    if "properties" in node and "x-kubernetes-preserve-unknown-fields" not in node:
        node.setdefault("additionalProperties", False)
    for child in [*node.get("properties", {}).values(), *filter(None, [node.get("items")])]:
        strict(child)
    return node


def faults(item):
    path = distribution("dask-kubernetes").locate_file(f"{CRDS}/{item['kind'].lower()}.yaml")
    crd = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    schema = strict(crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"])
    schema["properties"] |= {"apiVersion": {}, "kind": {}, "metadata": {}}
    return [error.message for error in jsonschema.Draft4Validator(schema).iter_errors(item)]


@pytest.fixture(params=VARIANTS)
def variant(request):
    return request.param


def main_item(variant):
    items = by_kind(variant)
    return items.get("DaskJob") or items["DaskCluster"]


def test_manifests_fit_the_operators_schemas(variant):
    ours = [item for item in render(variant) if item["kind"].startswith("Dask")]
    assert ours
    assert [fault for item in ours for fault in faults(item)] == []


def test_the_schema_check_catches_a_misspelt_key():
    job = main_item("job")
    job["spec"]["job"]["spec"]["restartPolicey"] = "Never"
    assert "restartPolicey" in faults(job)[0]


def test_what_the_operator_builds_is_valid_kubernetes(variant):
    for item in [*expanded(main_item(variant)).values(), by_kind(variant)["NetworkPolicy"]]:
        assert kubernetes_validate.validate(item, "1.32", strict=True)


def test_selectors_and_ports_match(variant):
    built, policy = expanded(main_item(variant)), by_kind(variant)["NetworkPolicy"]["spec"]
    service = built.pop("service")["spec"]
    labels = {role: pod_of(item)["metadata"]["labels"].items() for role, item in built.items()}
    assert [role for role in labels if service["selector"].items() <= labels[role]] == ["scheduler"]
    for selector in (policy["podSelector"], policy["ingress"][0]["from"][0]["podSelector"]):
        assert all(selector["matchLabels"].items() <= found for found in labels.values())

    (scheduler,) = pod_of(built["scheduler"])["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in scheduler["ports"]}
    assert ports == {"tcp-comm": 8786, "http-dashboard": 8787}
    assert {port["targetPort"]: port["port"] for port in service["ports"]} == ports
    assert {"--port=8786", "--dashboard-address=:8787"} <= set(scheduler["args"])
    assert {port["port"] for port in policy["ingress"][1]["ports"]} == set(ports.values())
    assert service["type"] == "ClusterIP"


def test_pods_are_unprivileged_and_hold_secrets_by_reference(variant):
    built = expanded(main_item(variant))
    for role in built.keys() - {"service"}:
        pod = pod_of(built[role])["spec"]
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert container["image"] == f"kclust-dask:{kclust_dask.__version__}"
        assert not any(entry["name"].startswith("AWS") for entry in container.get("env", []))
        assert ("envFrom" in container) == (role != "scheduler")
        assert role != "runner" or pod["restartPolicy"] == "Never"


def test_the_autoscaler_names_its_cluster():
    items = by_kind("cluster")
    assert items["DaskAutoscaler"]["spec"]["cluster"] == items["DaskCluster"]["metadata"]["name"]


@pytest.mark.skipif(not shutil.which("kubectl"), reason="needs kubectl")
def test_kustomize_renders_the_same(variant):
    text = subprocess.check_output(["kubectl", "kustomize", DEPLOY / variant], text=True)
    assert {item["kind"]: item for item in yaml.safe_load_all(text)} == by_kind(variant)


def test_the_dockerfile_passes_hadolint():
    command = [Path(sys.executable).with_name("hadolint"), DEPLOY / "Dockerfile"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")


@pytest.mark.heavy
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the image's default processor")
def test_after_the_images_compiling_step_a_job_compiles_nothing(tmp_path):
    target = dict(re.findall(r"ARG (CPU_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))
    env = os.environ | {f"NUMBA_{name}": value for name, value in target.items()}
    env["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
    subprocess.run([sys.executable, DEPLOY / "compile_kernels.py"], env=env, check=True)
    before = fingerprint(tmp_path / "cache")
    scene = save_array(np.tile(picture((600, 600)), (1, 10, 10)), tmp_path / "in.zarr")
    job = [sys.executable, "-m", "kclust_dask", "segment", scene, tmp_path / "out.zarr"]
    subprocess.run(job, env=env, check=True)
    assert before
    assert fingerprint(tmp_path / "cache") == before
