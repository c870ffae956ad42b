# For a cluster's own kube-scheduler, which calls `gpubaton extender` over mutual TLS. See docs/schedulers.md.
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
clientConnection:
  # With --config, kube-scheduler ignores its --kubeconfig flag. This is kubeadm's path.
  kubeconfig: /etc/kubernetes/scheduler.conf
profiles:
  - schedulerName: default-scheduler
    # Nodes are sampled before the extender is asked, so a sample could miss the only GPU with room.
    percentageOfNodesToScore: 100
extenders:
  # The cluster IP and port of the extender's Service. A scheduler on the host's network has no cluster DNS.
  - urlPrefix: https://EXTENDER_ADDRESS
    enableHTTPS: true
    tlsConfig:
      # A DNS name in the extender's certificate: SERVICE.NAMESPACE.svc.
      serverName: gpubaton-extender.gpubaton.svc
      # Without it, kube-scheduler would trust any server.
      caFile: /etc/kubernetes/gpubaton/ca.crt
      certFile: /etc/kubernetes/gpubaton/tls.crt
      keyFile: /etc/kubernetes/gpubaton/tls.key
    filterVerb: filter
    prioritizeVerb: prioritize
    bindVerb: bind
    weight: 10
    nodeCacheCapable: true
    httpTimeout: 30s
    # If it were ignorable, a pod whose bind failed would be bound with no GPU.
    ignorable: false
    # Pods without these resources never reach the extender, so its own pods schedule while it is down.
    managedResources:
      - name: gpubaton.io/gpu
        ignoredByScheduler: false
      # Quotas count this resource, and no node offers it.
      - name: gpubaton.io/memory
        ignoredByScheduler: true
