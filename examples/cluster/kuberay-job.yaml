# A sweep as a KubeRay job (KubeRay 1.6 or later). Written from KubeRay's documentation; NOT RUN by us.
#
# 1. Build an image FROM rayproject/ray:2.61.0-py311 with pv-battery-sweep[cluster], and name it below, twice.
# 2. kubectl create configmap study --from-file=grid.toml --from-file=meter.csv   (up to 1 MiB; else a volume)
# 3. kubectl create secret generic s3 --from-literal=AWS_REGION=... \
#        --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
# 4. kubectl apply -f kuberay-job.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: sweep
spec:
  # The job server sets RAY_ADDRESS, which sweep follows. Without --allow-failed, one failed scenario would
  # count as a failed job, and each retry would start a cluster that has nothing to solve.
  entrypoint: sweep run /study/grid.toml --out s3://YOUR-BUCKET/sweeps/study --allow-failed
  shutdownAfterJobFinishes: true
  backoffLimit: 2  # Each retry gets a new cluster, and resumes from the bucket.
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # The head's cores are for the driver.
      template:
        spec:
          containers:
            - name: ray-head
              image: YOUR-IMAGE
              envFrom:
                - secretRef:
                    name: s3
              resources:
                requests: { cpu: "2", memory: 6Gi }
                limits: { cpu: "2", memory: 6Gi }
              volumeMounts:
                - name: study
                  mountPath: /study
          volumes:
            - name: study
              configMap:
                name: study
    workerGroupSpecs:
      # Workers need neither the input files nor the bucket.
      - groupName: sizers
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: YOUR-IMAGE
                resources:
                  requests: { cpu: "8", memory: 16Gi }
                  limits: { cpu: "8", memory: 16Gi }
