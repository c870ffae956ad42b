# A budget of 20Gi of GPU memory for a namespace, and a pod that takes 12Gi of it. See docs/quotas.md.
# Pods that ask by annotation count too, once the chart's webhook.memoryResource is true.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: gpu-memory
spec:
  hard:
    requests.gpubaton.io/memory: 20Gi
---
apiVersion: v1
kind: Pod
metadata:
  name: fine-tune
spec:
  restartPolicy: Never
  containers:
    - name: main
      image: registry.example.com/fine-tune:1
      resources:
        limits:
          gpubaton.io/memory: 12Gi
