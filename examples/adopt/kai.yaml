# A pod written for KAI: an eighth of a GPU's memory.
apiVersion: v1
kind: Pod
metadata:
  name: ranker
  annotations:
    gpu-fraction: '0.125'
spec:
  schedulerName: kai-scheduler
  containers:
    - name: server
      image: pytorch/pytorch:2.7.1-cuda12.8-cudnn9-runtime
      command: [python, serve.py]
