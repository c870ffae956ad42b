# For a kube-scheduler that runs beside `gpubaton extender`. docs/scheduling.md explains each choice.
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
leaderElection:
  leaderElect: true
  # Not the lease of the cluster's own scheduler.
  resourceName: gpubaton-scheduler
  resourceNamespace: kube-system
profiles:
  - schedulerName: gpubaton-scheduler
    # Nodes are sampled before the extender is asked, so a sample could miss the only GPU with room.
    percentageOfNodesToScore: 100
extenders:
  - urlPrefix: http://127.0.0.1:8888
    filterVerb: filter
    prioritizeVerb: prioritize
    bindVerb: bind
    # One point of ours is worth 100: more than CPU and RAM balance usually differ, less than a soft affinity.
    weight: 10
    nodeCacheCapable: true
    httpTimeout: 30s
    # If it were ignorable, a pod whose bind failed would be bound with no GPU.
    ignorable: false
    # Pods without these resources never reach the extender.
    managedResources:
      - name: gpubaton.io/gpu
        ignoredByScheduler: false
      # Quotas count this resource, and no node offers it.
      - name: gpubaton.io/memory
        ignoredByScheduler: true
