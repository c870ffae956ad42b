# Its processes pass GPU memory to each other by CUDA IPC, which needs plain device memory.
# All 10Gi is set aside on the GPU, and no host RAM is added for swap.
apiVersion: v1
kind: Pod
metadata:
  name: ranks
  annotations:
    gpubaton.io/memory: 10Gi
    gpubaton.io/swap: 'false'
spec:
  restartPolicy: Never
  containers:
    - name: train
      image: example.com/trainer:1
      resources:
        requests: { cpu: '1', memory: 4Gi }
