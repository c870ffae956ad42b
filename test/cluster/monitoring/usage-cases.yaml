# Two hours of series, a sample a minute, and what each of the dashboard's usage panels then shows.
series:
  # A pod with two GPUs, which holds each for half of the time and waits for a quarter.
  gpubaton_pod_declared_bytes{namespace="vision",pod="train",gpu="a"}: 8x120
  gpubaton_pod_declared_bytes{namespace="vision",pod="train",gpu="b"}: 8x120
  gpubaton_pod_allocated_bytes{namespace="vision",pod="train",gpu="a"}: 7x120
  gpubaton_pod_allocated_bytes{namespace="vision",pod="train",gpu="b"}: 7x120
  gpubaton_pod_peak_allocated_bytes{namespace="vision",pod="train",gpu="a"}: 7x120
  gpubaton_pod_peak_allocated_bytes{namespace="vision",pod="train",gpu="b"}: 7x120
  gpubaton_pod_gpu_seconds_total{namespace="vision",pod="train",gpu="a"}: 0+30x120
  gpubaton_pod_gpu_seconds_total{namespace="vision",pod="train",gpu="b"}: 0+30x120
  gpubaton_pod_wait_seconds_total{namespace="vision",pod="train",gpu="a"}: 0+15x120
  gpubaton_pod_wait_seconds_total{namespace="vision",pod="train",gpu="b"}: 0+15x120
  # A counted pod declares nothing.
  gpubaton_pod_declared_bytes{namespace="vision",pod="counted",gpu="a"}: 0x120
  gpubaton_pod_allocated_bytes{namespace="vision",pod="counted",gpu="a"}: 3x120
  gpubaton_pod_peak_allocated_bytes{namespace="vision",pod="counted",gpu="a"}: 3x120
  gpubaton_pod_gpu_seconds_total{namespace="vision",pod="counted",gpu="a"}: 0+15x120
  # This pod uses a twentieth of its memory. An earlier pod of the same name used another GPU in full.
  gpubaton_pod_declared_bytes{namespace="speech",pod="notebook",gpu="c"}: _x81 40x39
  gpubaton_pod_allocated_bytes{namespace="speech",pod="notebook",gpu="c"}: _x81 1x39
  gpubaton_pod_peak_allocated_bytes{namespace="speech",pod="notebook",gpu="c"}: _x81 2x39
  gpubaton_pod_declared_bytes{namespace="speech",pod="notebook",gpu="a"}: 40x80 stale
  gpubaton_pod_peak_allocated_bytes{namespace="speech",pod="notebook",gpu="a"}: 40x80 stale
  # This pod's peak came before its daemon was replaced.
  gpubaton_pod_declared_bytes{namespace="speech",pod="bursty",gpu="c",instance="new"}: _x91 10x29
  gpubaton_pod_peak_allocated_bytes{namespace="speech",pod="bursty",gpu="c",instance="old"}: 9x90 stale
  gpubaton_pod_peak_allocated_bytes{namespace="speech",pod="bursty",gpu="c",instance="new"}: _x91 0x29

panels:
  Declared memory by namespace: { '{namespace="vision"}': 16, '{namespace="speech"}': 50 }
  Allocated memory by namespace: { '{namespace="vision"}': 17, '{namespace="speech"}': 1 }
  GPUs held by namespace: { '{namespace="vision"}': 1.25 }
  Pods waiting by namespace: { '{namespace="vision"}': 0.25 }
  GPU hours by namespace: { '{namespace="vision"}': 1.25 }
  Declared and never used: { '{namespace="speech",pod="notebook"}': 38 }
