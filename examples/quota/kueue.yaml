# A Kueue queue with 20Gi of GPU memory, and a Job that takes 12Gi of it. A second such Job waits. See docs/quotas.md.
apiVersion: kueue.x-k8s.io/v1beta2
kind: ResourceFlavor
metadata:
  name: shared-gpus
---
apiVersion: kueue.x-k8s.io/v1beta2
kind: ClusterQueue
metadata:
  name: shared-gpus
spec:
  namespaceSelector: {}
  resourceGroups:
    - coveredResources: [gpubaton.io/memory]
      flavors:
        - name: shared-gpus
          resources:
            - name: gpubaton.io/memory
              nominalQuota: 20Gi
---
apiVersion: kueue.x-k8s.io/v1beta2
kind: LocalQueue
metadata:
  name: gpus
spec:
  clusterQueue: shared-gpus
---
apiVersion: batch/v1
kind: Job
metadata:
  name: fine-tune
  labels:
    kueue.x-k8s.io/queue-name: gpus
spec:
  suspend: true
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: main
          image: registry.example.com/fine-tune:1
          resources:
            limits:
              gpubaton.io/memory: 12Gi
