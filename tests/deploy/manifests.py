"""The manifests as kustomize renders them, and the pods that the operator would make of them."""

import copy
from pathlib import Path

import jsonpatch
import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"
VARIANTS = ("job", "job-tls", "cluster", "cluster-tls")


def render(folder):
    """The part of kustomize that the manifests use, so that tests need no kubectl."""
    folder = DEPLOY / folder
    plan, found = yaml.safe_load((folder / "kustomization.yaml").read_text()), []
    for name in plan["resources"]:
        path = folder / name
        found += render(path) if path.is_dir() else [yaml.safe_load(path.read_text())]
    for item in found:
        for patch in plan.get("patches", []):
            if patch["target"]["kind"] == item["kind"]:
                steps = yaml.safe_load((folder / patch["path"]).read_text())
                jsonpatch.apply_patch(item, steps, in_place=True)
        if "namespace" in plan:
            item["metadata"]["namespace"] = plan["namespace"]
        for image in plan.get("images", []):
            for pod in pods(item).values():
                pod["containers"][0]["image"] = f"{image['newName']}:{image['newTag']}"
    return found


def by_kind(folder):
    return {item["kind"]: item for item in render(folder)}


def cluster_spec(item):
    return item["spec"]["cluster"]["spec"] if item["kind"] == "DaskJob" else item["spec"]


def pods(item):
    if item["kind"] not in ("DaskJob", "DaskCluster"):
        return {}
    found = {role: cluster_spec(item)[role]["spec"] for role in ("scheduler", "worker")}
    return found | ({"runner": item["spec"]["job"]["spec"]} if item["kind"] == "DaskJob" else {})


def expanded(item):
    """The objects that the operator's own code builds."""
    from dask_kubernetes.operator.controller import controller as operator

    item, name, space = copy.deepcopy(item), item["metadata"]["name"], item["metadata"]["namespace"]
    spec, own, plain = cluster_spec(item), pods(item), {"annotations": {}, "labels": {}}
    built = {
        "scheduler": operator.build_scheduler_deployment_spec(name, own["scheduler"], **plain),
        "service": operator.build_scheduler_service_spec(
            name, spec["scheduler"]["service"], **plain
        ),
        "worker": operator.build_worker_deployment_spec(
            f"{name}-default", space, name, "a1", own["worker"], **plain
        ),
    }
    if "runner" in own:
        built["runner"] = operator.build_job_pod_spec(name, name, space, own["runner"], **plain)
    return built


def pod_of(built):
    return built["spec"]["template"] if built["kind"] == "Deployment" else built
