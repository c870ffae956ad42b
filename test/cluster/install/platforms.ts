// How each platform sets up NVIDIA's container runtime. The settings follow the platforms' sources; none of them runs.

/** `values` is the one chart setting that the docs give for the platform. */
export const PLATFORMS = {
  // The toolkit's packages, after `nvidia-ctk runtime configure --set-as-default`.
  toolkit: { runtime: { isDefault: true }, values: {} },
  // The GPU Operator from 25.10.
  operator: {
    runtime: { mode: 'cdi', defaultKind: 'management.nvidia.com/gpu' },
    labels: { 'nvidia.com/gpu.present': 'true' },
    values: { runtimeClassName: 'nvidia' },
  },
  bottlerocket: {
    runtime: { isDefault: true, byMountsOnly: true },
    values: { gpuBy: 'volume-mounts' },
  },
  // No toolkit, and a read-only /opt.
  gke: {
    driverDir: '/home/kubernetes/bin/nvidia',
    labels: { 'cloud.google.com/gke-accelerator': 'nvidia-tesla-t4' },
    values: { gpuBy: 'device-nodes' },
  },
};

export function runtimeConfig({ mode = 'auto', defaultKind = 'nvidia.com/gpu', byMountsOnly = false }, paths) {
  return `
    accept-nvidia-visible-devices-as-volume-mounts = ${byMountsOnly}
    accept-nvidia-visible-devices-envvar-when-unprivileged = ${!byMountsOnly}
    [nvidia-container-cli]
    root = "${paths.driverRoot}"
    load-kmods = false
    [nvidia-ctk]
    path = "${paths.ctk}"
    [nvidia-container-runtime]
    mode = "${mode}"
    runtimes = ["runc"]
    debug = "${paths.log}"
    [nvidia-container-runtime.modes.cdi]
    default-kind = "${defaultKind}"
    spec-dirs = ["/var/run/cdi"]
  `;
}
