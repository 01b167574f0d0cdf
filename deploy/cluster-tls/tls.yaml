# Mutual TLS, with the certificates in the secret kclust-tls.

- op: add
  path: /spec/scheduler/spec/volumes
  value: [{name: tls, secret: {secretName: kclust-tls}}]
- op: add
  path: /spec/scheduler/spec/containers/0/volumeMounts
  value: [{name: tls, mountPath: /etc/kclust-tls, readOnly: true}]
- op: add
  path: /spec/scheduler/spec/containers/0/args/-
  value: --protocol=tls
- op: add
  path: /spec/scheduler/spec/containers/0/env/-
  value: {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
- op: add
  path: /spec/scheduler/spec/containers/0/env/-
  value: {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /etc/kclust-tls/ca.crt}
- op: add
  path: /spec/scheduler/spec/containers/0/env/-
  value: {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT, value: /etc/kclust-tls/tls.crt}
- op: add
  path: /spec/scheduler/spec/containers/0/env/-
  value: {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY, value: /etc/kclust-tls/tls.key}

- op: add
  path: /spec/worker/spec/volumes
  value: [{name: tls, secret: {secretName: kclust-tls}}]
- op: add
  path: /spec/worker/spec/containers/0/volumeMounts
  value: [{name: tls, mountPath: /etc/kclust-tls, readOnly: true}]
- op: add
  path: /spec/worker/spec/containers/0/env
  value:
    - {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
    - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /etc/kclust-tls/ca.crt}
    - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT, value: /etc/kclust-tls/tls.crt}
    - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY, value: /etc/kclust-tls/tls.key}
    - {name: DASK_SCHEDULER_ADDRESS, value: "tls://kclust-scheduler:8786"} # the operator's is tcp://
