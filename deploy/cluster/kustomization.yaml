apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: kclust
resources:
  - cluster.yaml
  - autoscaler.yaml
  - network-policy.yaml
images:
  - {name: kclust-dask, newName: kclust-dask, newTag: 0.1.0} # newName: where you pushed it
