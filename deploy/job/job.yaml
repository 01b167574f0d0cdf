# One segmentation, on a cluster that lives as long as it does.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: kclust-job
spec:
  job:
    spec:
      restartPolicy: Never # the operator cleans up only after a pod that has ended
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: runner
          image: kclust-dask
          args:
            - kclust
            - segment
            - s3://imagery/scene.zarr
            - s3://imagery/labels.zarr
            - --clusters=8
            - --resume # so that a job applied again continues
            - --wait=900 # the scheduler and the workers start when the runner does
          envFrom:
            - secretRef: {name: kclust-s3}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: worker
              image: kclust-dask
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=4
                - --memory-limit=4GiB
                - --no-dashboard
              envFrom:
                - secretRef: {name: kclust-s3}
              resources:
                requests: {cpu: "4", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: scheduler
              image: kclust-dask
              args:
                - dask
                - scheduler
                - --port=8786
                - --dashboard-address=:8787
              env:
                - {name: DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES, value: "10"} # pods are evicted, too
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {path: /health, port: http-dashboard}
                periodSeconds: 5
              livenessProbe:
                httpGet: {path: /health, port: http-dashboard}
                initialDelaySeconds: 30
                periodSeconds: 20
                timeoutSeconds: 10
                failureThreshold: 6
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: kclust-job
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
