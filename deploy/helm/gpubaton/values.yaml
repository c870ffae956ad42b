# docs/values.md describes these too.

# How pods ask for GPUs: annotations, or dra for ResourceClaims, with no webhook and no scheduler.
mode: annotations

image:
  # Where you pushed the image. Required.
  repository: ''
  # Empty means the chart's appVersion. May end in @sha256:….
  tag: ''
  # Always, IfNotPresent or Never.
  pullPolicy: IfNotPresent

# Entries of the form name: SECRET.
imagePullSecrets: []

# Given to the daemon, and to sharing pods that have none. nvidia where that is not the default runtime.
runtimeClassName: ''

# How a GPU reaches a container: env is NVIDIA_VISIBLE_DEVICES, and cdi is annotations for NVIDIA's NRI plugin.
# volume-mounts is for Bottlerocket and device-nodes for GKE. With those, annotated pods can open every GPU of their node.
gpuBy: env

# How NVIDIA_VISIBLE_DEVICES names a GPU: uuid, qualified as a CDI device, or auto for what each node's runtime takes.
# Without runtimeClassName, auto means uuid.
deviceNames: auto

# With gpuBy: device-nodes, the nodes' folder with the driver. Containers get it at /usr/local/nvidia.
driverDir: /home/kubernetes/bin/nvidia

# For gpubaton's own pods. Empty makes the class gpubaton, the highest below the system's.
priorityClassName: ''

# debug, info, warn or error.
logLevel: info

policy:
  # Maximum declared memory on a GPU, as a multiple of its size. 1 means never swap.
  maxOversubscription: 4
  # Highest thrash risk, as a percentage or from 0 to 1.
  maxThrashRisk: 95%
  # Maximum number of pods on a GPU.
  maxTenantsPerGpu: 10
  # For large clusters: pass only this many of the best nodes to kube-scheduler. 0 passes all that fit.
  shortlist: 0
  # Among equally safe GPUs, pack takes the fullest and spread the emptiest.
  strategy: pack
  # A pod that fits nowhere evicts pods of lower priority. Without it, the extender gets no right to evict.
  preemption: true

webhook:
  # Number of pods.
  replicas: 2
  # The pods' port. Private GKE clusters let the API server reach this one.
  port: 10250
  # For an API server that cannot reach pod addresses. Needs another port.
  hostNetwork: false
  # Who mounts the library and the socket: device-plugin, or host-path volumes, which Pod Security may forbid.
  mounts: device-plugin
  # file mounts /etc/ld.so.preload, hiding an image's own, and needs the device plugin's mounts.
  # env sets LD_PRELOAD, replacing an image's own.
  preload: file
  # Add GPU memory to pods' host memory, as room to swap into.
  swapReservation: true
  # The swap space for a pod that declares no GPU memory. Set it to the size of your largest GPU.
  wholeGpuSwap: 16Gi
  # Add each sharing pod's GPU memory as the resource gpubaton.io/memory, so that a ResourceQuota counts it.
  memoryResource: false
  # What a whole GPU counts for in that resource. Set it to the size of your largest GPU. Empty for wholeGpuSwap.
  wholeGpuMemory: ''
  # The keys of the NoSchedule taints that sharing pods tolerate.
  tolerateTaints: [nvidia.com/gpu]
  # Other schedulers whose sharing pods go to the one that calls the extender, such as '*-user-scheduler'.
  replaceSchedulers: []
  # Add nvidia.com/gpu: 0 to sharing pods, so that the GPU Operator evicts them before a driver upgrade.
  evictForDriverUpgrades: false
  # The wait between the steps of a certificate's renewal.
  certOverlap: 1m
  # Requests and limits.
  resources:
    requests:
      cpu: 50m
      memory: 128Mi
    limits:
      memory: 512Mi
  # Labels that its nodes must have.
  nodeSelector: {}
  # The pods' affinity.
  affinity: {}
  # The pods' tolerations.
  tolerations: []
  # More annotations for the pods.
  podAnnotations: {}

scheduler:
  # bundled runs a kube-scheduler beside the extender. With own, you configure the cluster's.
  mode: bundled
  # Number of pods. Only the leader binds.
  replicas: 2
  image:
    # The bundled kube-scheduler.
    repository: registry.k8s.io/kube-scheduler
    # Empty means the cluster's version, without a vendor's suffix.
    tag: ''
    # Always, IfNotPresent or Never.
    pullPolicy: IfNotPresent
  # For the bundled kube-scheduler. Its memory grows with the cluster, hence no limit.
  resources:
    requests:
      cpu: 100m
      memory: 128Mi
  # For the extender, which has no limit for the same reason.
  extenderResources:
    requests:
      cpu: 100m
      memory: 192Mi
  # With own, a fixed address for the extender's Service, so that it outlasts a reinstall.
  clusterIP: ''
  # Where the extender serves the web page, such as 127.0.0.1:8877 for a port-forward. It has no login.
  webListen: ''
  # Make placeholder pods, so that a node autoscaler adds a node when the shared GPUs are full.
  placeholders: false
  # The most placeholders at a time. Each asks for one node.
  maxPlaceholders: 10
  # Labels that its nodes must have.
  nodeSelector: {}
  # The pods' affinity.
  affinity: {}
  # The pods' tolerations.
  tolerations: []
  # More annotations for the pods.
  podAnnotations: {}

daemon:
  # all of a node's GPUs, or a number to take from NVIDIA's plugin as nvidia.com/gpu.
  # With a number, a replaced daemon may get other GPUs: drain sharing pods before an upgrade.
  gpus: all
  # How long a busy tenant may keep the lock while another waits. auto is 30s, or more where a switch is slow.
  quantum: auto
  # Short bursts first and priorities weighed (feedback), or in order of arrival (fifo).
  queue: feedback
  # Prefetch a tenant's swapped-out memory at the start of its turn, where that is faster.
  prefetch: true
  # Let tenants that seem to use little of their memory try running together.
  learnWorkingSets: true
  # Pause pods while one of higher priority works on their GPU, even if all fit.
  priorityFirst: true
  # Let an idle holder keep its turn over a gap that is shorter than a switch.
  anticipate: true
  # Move cuMemCreate memory to its owner's host RAM when another tenant needs the room.
  swapMappedMemory: true
  # How long a tenant has to release the lock before it is revoked.
  grace: 10s
  # Who runs together: those who fit (auto), nobody ("on") or everybody ("off"). YAML needs the quotes.
  antiThrash: auto
  # How much gpubaton.io/gpu each GPU adds. A container takes one.
  slotsPerGpu: 40
  # The kubelet's --root-dir, for counted resources and claims. device-plugins/ does not move with it.
  kubeletDir: /var/lib/kubelet
  # Where the library goes on the node. It must be writable, and not mounted noexec.
  # With gpuBy: device-nodes, the default is replaced by gpubaton/ beside driverDir, since GKE's /opt is read-only.
  libraryDir: /opt/gpubaton/lib
  # For the daemon's pod, such as type: spc_t where SELinux is enforced.
  seLinuxOptions: {}
  # More variables for the container.
  extraEnv: []
  # More volumes for the pod.
  extraVolumes: []
  # More mounts for the container.
  extraVolumeMounts: []
  # Requests and limits. A CPU limit would delay turns.
  resources:
    requests:
      cpu: 50m
      memory: 128Mi
    limits:
      memory: 512Mi
  # Labels that its nodes must have.
  nodeSelector: {}
  # The pods' affinity.
  affinity: {}
  # The pods' tolerations.
  tolerations:
    - key: nvidia.com/gpu
      operator: Exists
    - key: sku
      value: gpu
      effect: NoSchedule
  # More annotations for the pods.
  podAnnotations: {}

dra:
  # How a claim's GPU reaches a container: cdi names NVIDIA's CDI devices, and volume-mounts asks NVIDIA's runtime.
  # cdi is replaced by a top-level gpuBy of volume-mounts or device-nodes.
  gpuBy: cdi
  # Maximum sum of the activities of a GPU's claims, in percent.
  maxActivity: 300
  # A pod may ask for a count of this in place of a claim. Empty for none.
  extendedResourceName: gpubaton.io/shared-gpu
  # The directory on the node in which the container runtime finds CDI specs.
  cdiDir: /var/run/cdi
  # Let the daemon see MIG instances, for which NVIDIA's runtime wants it to have CAP_SYS_ADMIN.
  mig: false

nvshare:
  # Offer nvshare.com/gpu, in place of nvshare's device plugin.
  enabled: false
  # How many of that resource each GPU adds.
  virtualDevices: 10
  # Serve pods that have nvshare's own library, in /var/run/nvshare. Remove nvshare's scheduler first.
  socket: false

timeSlicing:
  # A ConfigMap of NVIDIA's config files, in the release's namespace. Offers nvidia.com/gpu in place of NVIDIA's plugin.
  configMap: ''
  # The ConfigMap's entry for nodes without the label nvidia.com/device-plugin.config.
  default: ''
  # Write NVIDIA's sharing labels on nodes. Needs the admission policies.
  labels: true
  # The driver's time slice: default, short, medium or long. Gives the daemon CAP_SYS_ADMIN. Empty leaves it alone.
  length: ''

# Counted resources, such as nvidia.com/gpu, whose containers get the GPU without the library.
withoutLibrary: []

# How a counted resource's GPU reaches its container: env, cdi, volume-mounts or device-nodes.
# Empty means gpuBy unless that is env, else the time-slicing config's deviceListStrategy, else env.
countedGpuBy: ''

# The kind of the nodes' CDI spec that names GPUs by UUID, for claims and counted resources. Empty means nvidia.com/gpu.
cdiKind: ''

certManager:
  # Have cert-manager issue the certificates, in place of the webhook.
  enabled: false
  # The name, kind and group of an issuer for the webhook's certificate, which must fill in ca.crt. Empty makes one.
  issuerRef: {}

admissionPolicies:
  # Guard assignments, GPUNodes and ResourceSlices against forgery.
  enabled: true
  # With gpuBy: cdi, the user names of other schedulers that put NVIDIA's CDI annotations in their Bindings.
  cdiBinders: []

networkPolicies:
  # Admit only the callers below to gpubaton's pods. Each list has the form of a NetworkPolicy's from.
  enabled: false
  # Who may scrape metrics. Empty admits nobody.
  monitoring: []
  # Where the API server's calls to the webhook come from. Empty admits everybody, to the webhook's metrics too.
  apiServer: []
  # With scheduler.mode: own, where kube-scheduler's calls come from. Empty admits everybody.
  scheduler: []
  # Who may open scheduler.webListen. Empty admits nobody; a port-forward needs no entry.
  web: []

monitoring:
  # Have the Prometheus Operator scrape every component. Needs its CRDs.
  podMonitors: false
  # Add metrics that name pods and namespaces. Whoever reaches a daemon's port can read them.
  podMetrics: false
  # Install the alerts as a PrometheusRule. Needs the same CRDs.
  rules: false
  # Install the dashboard as a ConfigMap, labelled for Grafana's sidecar.
  dashboard: false
  # More labels for those objects, such as the one by which your Prometheus selects them.
  labels: {}
