# Whoever reaches a Dask port can run code with the pods' secrets.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: kclust
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: kclust}
  policyTypes: [Ingress]
  ingress:
    - from: # on every port, since workers choose theirs at random
        - podSelector:
            matchLabels: {dask.org/cluster-name: kclust}
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: dask-kubernetes-operator}
      ports:
        - {port: 8786, protocol: TCP}
        - {port: 8787, protocol: TCP}
    - from:
        - podSelector:
            matchLabels: {kclust/client: "true"}
      ports:
        - {port: 8786, protocol: TCP}
