# The one node of a Kubeflow TrainJob on the PyTorch runtime, as its JobSet makes it. Only a limit is set.
apiVersion: v1
kind: Pod
metadata:
  name: finetune-node-0-0
  labels:
    jobset.sigs.k8s.io/jobset-name: finetune
    jobset.sigs.k8s.io/replicatedjob-name: node
  annotations:
    batch.kubernetes.io/job-completion-index: '0'
spec:
  restartPolicy: Never
  hostname: finetune-node-0-0
  subdomain: finetune
  containers:
    - name: node
      image: pytorch/pytorch:2.7.1-cuda12.8-cudnn9-runtime
      command: [torchrun, train.py]
      env:
        - { name: PET_NNODES, value: '1' }
        - { name: PET_NPROC_PER_NODE, value: auto }
        - name: PET_NODE_RANK
          valueFrom: { fieldRef: { fieldPath: "metadata.annotations['batch.kubernetes.io/job-completion-index']" } }
        - { name: PET_MASTER_ADDR, value: finetune-node-0-0.finetune }
        - { name: PET_MASTER_PORT, value: '29500' }
      ports: [{ containerPort: 29500 }]
      resources:
        limits: { nvidia.com/gpu: 1 }
