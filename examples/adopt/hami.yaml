# A pod written for HAMi: 3000 MiB and 40% of the compute of any GPU but a T4.
apiVersion: v1
kind: Pod
metadata:
  name: embeddings
  annotations:
    nvidia.com/nouse-gputype: T4
spec:
  containers:
    - name: server
      image: pytorch/pytorch:2.7.1-cuda12.8-cudnn9-runtime
      command: [python, serve.py]
      resources:
        limits: { nvidia.com/gpu: 1, nvidia.com/gpumem: 3000, nvidia.com/gpucores: 40 }
