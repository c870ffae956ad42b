groups:
  - name: gpubaton-nodes
    rules:
      - alert: GpubatonTargetDown
        expr: up{job=~"gpubaton-.+"} == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A gpubaton component cannot be scraped.
          description: >-
            {{ $labels.job }} on {{ $labels.node }} does not answer. Without a daemon, that node's tenants run
            unscheduled. Read the pod's log.
      - alert: GpubatonGpuUnhealthy
        expr: gpubaton_gpu_healthy == 0 unless gpubaton_gpu_released == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A GPU is unhealthy and gets no new pods.
          description: >-
            {{ $labels.gpu }} on {{ $labels.node }} is unhealthy. The daemon's log has the cause.
      - alert: GpubatonLongWaits
        expr: gpubaton_gpu_longest_wait_seconds > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Tenants wait over five minutes for a turn.
          description: >-
            {{ $labels.gpu }} on {{ $labels.node }} is crowded. Move pods with gpubaton rebalance, or lower
            policy.maxThrashRisk.
      - alert: GpubatonLocksRevoked
        expr: sum by (node) (increase(gpubaton_lock_turns_total{why="revoked"}[15m])) > 3
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Holders keep failing to yield the GPU.
          description: >-
            On {{ $labels.node }}, pods with GPULockRevoked Events are stopped or run kernels longer than
            daemon.grace.
      - alert: GpubatonEventsFailing
        expr: >-
          sum by (job) (increase(gpubaton_events_total{result="failed"}[30m])) > 0 unless sum by (job)
          (increase(gpubaton_events_total{result="sent"}[30m])) > 0
        for: 30m
        labels: { severity: info }
        annotations:
          summary: No Event reaches the API server.
          description: >-
            {{ $labels.job }} cannot record Events. Check that it may create events in events.k8s.io.
