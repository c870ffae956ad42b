# For each alert: series, a sample a minute, on which it fires after an hour, and similar ones on which it does not.
GpubatonTargetDown:
  labels: { job: gpubaton-daemon, node: a }
  fires:
    up{job="gpubaton-daemon",node="a"}: '0x90'
  quiet:
    up{job="gpubaton-daemon",node="a"}: 1x50 0x5 1x40
    up{job="other"}: '0x90'
GpubatonGpuUnhealthy:
  labels: { node: a, gpu: G }
  fires:
    gpubaton_gpu_healthy{node="a",gpu="G"}: '0x90'
  quiet:
    gpubaton_gpu_healthy{node="a",gpu="G"}: '1x90'
    gpubaton_gpu_healthy{node="a",gpu="R"}: '0x90'
    gpubaton_gpu_released{node="a",gpu="R"}: '1x90'
GpubatonLongWaits:
  labels: { node: a, gpu: G }
  fires:
    gpubaton_gpu_longest_wait_seconds{node="a",gpu="G"}: 0+60x90
  quiet:
    gpubaton_gpu_longest_wait_seconds{node="a",gpu="G"}: '90x90'
GpubatonLocksRevoked:
  labels: { node: a }
  fires:
    gpubaton_lock_turns_total{node="a",why="revoked"}: 0+1x90
  quiet:
    gpubaton_lock_turns_total{node="a",why="revoked"}: 0x50 1x40
    gpubaton_lock_turns_total{node="a",why="idle"}: 0+9x90
GpubatonEventsFailing:
  labels: { job: gpubaton-daemon }
  fires:
    gpubaton_events_total{job="gpubaton-daemon",result="failed"}: 0+1x90
    gpubaton_events_total{job="gpubaton-daemon",result="sent"}: '0x90'
  quiet:
    gpubaton_events_total{job="gpubaton-daemon",result="failed"}: 0+1x90
    gpubaton_events_total{job="gpubaton-daemon",result="sent"}: 0+9x90
GpubatonWebhookDown:
  labels: {}
  fires:
    up{job="gpubaton-webhook",node="a"}: 1x10 stale
  quiet:
    up{job="gpubaton-webhook",node="a"}: '1x90'
    up{job="gpubaton-webhook",node="b"}: '0x90'
GpubatonWebhookErrors:
  labels: {}
  fires:
    gpubaton_webhook_reviews_total{result="error"}: 0x54 1x30
  quiet:
    gpubaton_webhook_reviews_total{result="error"}: '1x90'
    gpubaton_webhook_reviews_total{result="refused"}: 0+1x90
GpubatonCertificateExpiring:
  labels: { job: gpubaton-webhook }
  fires:
    gpubaton_certificate_expiration_timestamp_seconds{job="gpubaton-webhook"}: '500000x90'
  quiet:
    gpubaton_certificate_expiration_timestamp_seconds{job="gpubaton-webhook"}: '700000x90'
GpubatonNoLeader:
  labels: {}
  fires:
    gpubaton_extender_leading{node="a"}: '0x90'
  quiet:
    gpubaton_extender_leading{node="a"}: 1x57 0x30
    gpubaton_extender_leading{node="b"}: 0x59 1x30
GpubatonBindsFailing:
  labels: {}
  fires:
    gpubaton_extender_binds_total{result="failed"}: 0+1x90
    gpubaton_extender_binds_total{result="bound"}: 0+1x90
  quiet:
    gpubaton_extender_binds_total{result="failed"}: 0+1x90
    gpubaton_extender_binds_total{result="bound"}: 0+9x90
GpubatonPodsWaiting:
  labels: {}
  fires:
    gpubaton_extender_waiting_pods: '2x90'
  quiet:
    gpubaton_extender_waiting_pods: 0x45 2x45
