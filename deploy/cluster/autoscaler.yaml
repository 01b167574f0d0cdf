apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: kclust
spec:
  cluster: kclust
  minimum: 1
  maximum: 20
