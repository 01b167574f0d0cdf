apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../cluster
patches:
  - path: tls.yaml
    target: {kind: DaskCluster}
