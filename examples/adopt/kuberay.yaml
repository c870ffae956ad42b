# A worker of a RayCluster. KubeRay has already turned the limit into --num-gpus when the pod is created.
apiVersion: v1
kind: Pod
metadata:
  name: tuning-gpu-worker
  labels:
    ray.io/cluster: tuning
    ray.io/group: gpu
    ray.io/is-ray-node: 'yes'
    ray.io/node-type: worker
spec:
  initContainers:
    - name: wait-gcs-ready
      image: rayproject/ray:2.46.0-gpu
      command: [bash, -c, 'until ray health-check --address tuning-head-svc:6379; do sleep 5; done']
      resources:
        requests: { cpu: 200m, memory: 256Mi }
        limits: { cpu: 200m, memory: 256Mi }
  containers:
    - name: ray-worker
      image: rayproject/ray:2.46.0-gpu
      command: [bash, -c, 'ray start --block --address=tuning-head-svc:6379 --num-cpus=2 --num-gpus=1']
      env:
        - { name: RAY_ADDRESS, value: 'tuning-head-svc:6379' }
        - { name: RAY_CLUSTER_NAME, valueFrom: { fieldRef: { fieldPath: "metadata.labels['ray.io/cluster']" } } }
      resources:
        requests: { cpu: 2, memory: 8Gi, nvidia.com/gpu: 1 }
        limits: { cpu: 2, memory: 8Gi, nvidia.com/gpu: 1 }
      volumeMounts: [{ name: shared-mem, mountPath: /dev/shm }]
  volumes:
    - { name: shared-mem, emptyDir: { medium: Memory, sizeLimit: 8Gi } }
