# Made from the chart by scripts/render-manifests. Change it through kustomization.yaml, not here.
---
# Source: gpubaton/crds/gpunodes.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: gpunodes.gpubaton.io
spec:
  group: gpubaton.io
  scope: Cluster
  names:
    kind: GPUNode
    listKind: GPUNodeList
    plural: gpunodes
    singular: gpunode
  versions:
    - name: v1alpha1
      served: true
      storage: true
      # No status subresource: a daemon creates the object whole, in one call.
      schema:
        openAPIV3Schema:
          description: The GPUs of the node of the same name. That node's daemon writes it, and undoes edits to its status.
          type: object
          properties:
            apiVersion: { type: string }
            kind: { type: string }
            metadata: { type: object }
            spec:
              type: object
              properties:
                lock:
                  description: Settings that overrule the daemon's flags. gpubaton ctl writes them.
                  type: object
                  properties:
                    quantum: { type: string, maxLength: 20, pattern: '^(auto|\d+(\.\d+)?(ms|s|m|h))$' }
                    antiThrash: { type: string, enum: [auto, 'on', 'off'] }
                    grace: { type: string, maxLength: 20, pattern: '^\d+(\.\d+)?(ms|s|m|h)$' }
                    queue: { type: string, enum: [feedback, fifo] }
                    prefetch: { type: boolean }
                    learnWorkingSets: { type: boolean }
                    anticipate: { type: boolean }
                releaseGpus:
                  description: While true, the daemon withdraws the GPUs and keeps NVML closed. gpubaton ctl writes it.
                  type: boolean
            status:
              type: object
              properties:
                driverVersion:
                  type: string
                cudaDriverVersion:
                  type: string
                gpus:
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [uuid]
                  items:
                    type: object
                    required: [uuid, index, model, memoryBytes, healthy]
                    properties:
                      uuid:
                        description: As NVML gives it, prefix included.
                        type: string
                        pattern: '^[\w./-]+$'
                      index:
                        type: integer
                        minimum: 0
                      model:
                        type: string
                      memoryBytes:
                        description: NVML's total, which is also the most that one pod may declare.
                        type: integer
                        format: int64
                        minimum: 1
                      reservedBytes:
                        description: The part that the driver keeps. It does not count when tenants are fitted together.
                        type: integer
                        format: int64
                        minimum: 0
                      minor:
                        description: The N of /dev/nvidiaN.
                        type: integer
                        minimum: 0
                      exclusive:
                        description: The compute mode is EXCLUSIVE_PROCESS, so the GPU takes one pod at a time.
                        type: boolean
                      healthy:
                        description: No new pod is placed on a GPU that is not healthy.
                        type: boolean
                      problem:
                        description: Why it is not healthy.
                        type: string
                      managedMemory:
                        description: Without managed memory nothing can be swapped, so the GPU is never oversubscribed.
                        type: boolean
                        default: true
                      brand:
                        type: string
                      architecture:
                        type: string
                      computeCapability:
                        type: string
                      pciBusId:
                        type: string
                      pcieRoot:
                        type: string
                      cdiKind:
                        description: Set where the node's runtime wants the GPU named as KIND=UUID.
                        type: string
                        pattern: '^[\w.-]+/[\w.-]+$'
                      mig:
                        description: Set on a MIG instance, which has its own UUID and memory. All else is its parent's.
                        type: object
                        required: [parentUuid, index]
                        properties:
                          parentUuid:
                            type: string
                          index:
                            type: integer
                            minimum: 0
                          profile:
                            type: string
                limitations:
                  description: What keeps pods from sharing a working GPU. One with no memory figure is listed only here.
                  type: array
                  items:
                    type: object
                    required: [index, model, reason]
                    properties:
                      index:
                        type: integer
                        minimum: 0
                      model:
                        type: string
                      reason:
                        description: NoMemoryFigure, or the compute mode ExclusiveProcess or Prohibited.
                        type: string
                countedPods:
                  description: The pods that have GPUs by a counted resource, such as nvshare.com/gpu.
                  type: array
                  items:
                    type: object
                    required: [namespace, name, gpus, library]
                    properties:
                      namespace:
                        type: string
                      name:
                        type: string
                      gpus:
                        description: UUIDs.
                        type: array
                        items:
                          type: string
                      library:
                        description: Without the library the pod neither swaps nor takes turns.
                        type: boolean
                usage:
                  description: What the pods with an assignment were measured to use.
                  type: object
                  required: [reportedAt, pods]
                  properties:
                    reportedAt:
                      type: string
                      format: date-time
                    pods:
                      type: array
                      items:
                        type: object
                        required: [uid, activity, peakBytes, observedSeconds]
                        properties:
                          uid:
                            type: string
                          activity:
                            description: The share of time for which it held the lock, waits left out.
                            type: number
                            minimum: 0
                            maximum: 1
                          peakBytes:
                            description: The most that it has had allocated on one GPU.
                            type: integer
                            format: int64
                            minimum: 0
                          unswappableBytes:
                            description: What it has on one GPU that cannot be swapped, without contexts.
                            type: integer
                            format: int64
                            minimum: 0
                          observedSeconds:
                            description: Counted up to 1800, when the figures are trusted in full.
                            type: integer
                            minimum: 0
                summary:
                  description: The GPUs in words, those that are offered to claims included.
                  type: object
                  required: [healthy, models, memory]
                  properties:
                    healthy: { type: string }
                    models: { type: string }
                    memory: { type: string }
                    problems: { type: string }
                lock:
                  type: object
                  required: [inForce]
                  properties:
                    inForce: { type: string, description: The settings that the daemon runs with. }
                    spec: { type: string, description: The spec.lock that the daemon last saw. }
                    problem: { type: string, description: Why the daemon ignores that spec. }
                driver:
                  description: Why the daemon is not using NVML. Absent while it has its GPUs.
                  type: object
                  required: [state, reason]
                  properties:
                    state: { type: string, description: 'One of releasing, released and waiting.' }
                    reason: { type: string }
                    releaseGpus: { type: boolean, description: The spec.releaseGpus that the daemon last saw. }
      additionalPrinterColumns:
        - { name: Healthy, type: string, jsonPath: .status.summary.healthy, description: Healthy GPUs of all. }
        - { name: Model, type: string, jsonPath: .status.summary.models }
        - { name: Memory, type: string, jsonPath: .status.summary.memory, description: Of each GPU. }
        - { name: Driver, type: string, jsonPath: .status.driverVersion }
        - { name: Tuned, type: string, jsonPath: .status.lock.spec, description: What gpubaton ctl has changed. }
        - { name: Problem, type: string, jsonPath: .status.summary.problems }
        - { name: Age, type: date, jsonPath: .metadata.creationTimestamp }
        - { name: CUDA, type: string, jsonPath: .status.cudaDriverVersion, priority: 1 }
        - { name: Lock, type: string, jsonPath: .status.lock.inForce, priority: 1 }
---
# Source: gpubaton/templates/priority-class.yaml
# A class of our own, since GKE allows the system's only in namespaces with a quota for them.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: gpubaton
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: priority
    app.kubernetes.io/instance: "gpubaton"
value: 1000000000
description: For gpubaton's own pods, which those that share GPUs depend on.
---
# Source: gpubaton/templates/disruption-budgets.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  namespace: "gpubaton"
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: gpubaton
      app.kubernetes.io/component: webhook
---
# Source: gpubaton/templates/disruption-budgets.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  namespace: "gpubaton"
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: gpubaton
      app.kubernetes.io/component: scheduler
---
# Source: gpubaton/templates/service-accounts.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  namespace: "gpubaton"
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
---
# Source: gpubaton/templates/service-accounts.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  namespace: "gpubaton"
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
---
# Source: gpubaton/templates/service-accounts.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  namespace: "gpubaton"
  name: gpubaton-daemon
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: daemon
    app.kubernetes.io/instance: "gpubaton"
---
# Source: gpubaton/templates/webhook/secrets.yaml
# The webhook fills it, and so needs no right to create Secrets. An upgrade leaves alone what the chart never sets.
apiVersion: v1
kind: Secret
metadata:
  namespace: "gpubaton"
  name: gpubaton-webhook-tls
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
type: Opaque
---
# Source: gpubaton/templates/scheduler/deployment.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  namespace: "gpubaton"
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
data:
  policy.yaml: |
    version: 1
    maxOversubscription: 4
    maxTenantsPerGpu: 10
    maxThrashRisk: 95%
    preemption: true
    shortlist: 0
    strategy: pack
  kube-scheduler.yaml: |
    apiVersion: kubescheduler.config.k8s.io/v1
    kind: KubeSchedulerConfiguration
    leaderElection:
      leaderElect: true
      resourceName: gpubaton-scheduler
      resourceNamespace: "gpubaton"
    profiles:
      - schedulerName: gpubaton-scheduler
        percentageOfNodesToScore: 100
    extenders:
      - urlPrefix: http://127.0.0.1:8888
        filterVerb: filter
        prioritizeVerb: prioritize
        bindVerb: bind
        weight: 10
        nodeCacheCapable: true
        httpTimeout: 30s
        ignorable: false
        managedResources:
          - name: gpubaton.io/gpu
            ignoredByScheduler: false
          - name: gpubaton.io/memory
            ignoredByScheduler: true
---
# Source: gpubaton/templates/daemon/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: gpubaton-daemon
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: daemon
    app.kubernetes.io/instance: "gpubaton"
rules:
  - { apiGroups: [''], resources: [nodes], verbs: [get, list, watch] }
  - { apiGroups: [''], resources: [pods], verbs: [list, watch] }
  - { apiGroups: [events.k8s.io], resources: [events], verbs: [create] }
  - { apiGroups: [gpubaton.io], resources: [gpunodes], verbs: [get, list, watch, create, update] }
---
# Source: gpubaton/templates/scheduler/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
rules:
  - { apiGroups: [''], resources: [pods], verbs: [get, list, watch, patch] }
  - { apiGroups: [''], resources: [pods/binding], verbs: [create] }
  - { apiGroups: [''], resources: [nodes], verbs: [list, watch] }
  - { apiGroups: [events.k8s.io], resources: [events], verbs: [create] }
  - { apiGroups: [gpubaton.io], resources: [gpunodes], verbs: [list, watch] }
  - { apiGroups: [''], resources: [pods/eviction], verbs: [create] }
  - { apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list] }
  - apiGroups: [scheduling.k8s.io, scheduling.x-k8s.io, scheduling.volcano.sh, scheduling.run.ai]
    resources: [podgroups]
    verbs: [get]
---
# Source: gpubaton/templates/webhook/secrets.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
rules:
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [gpubaton]
    verbs: [get, list, watch, update, patch]
  - { apiGroups: [''], resources: [limitranges, resourcequotas], verbs: [list] }
---
# Source: gpubaton/templates/daemon/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: gpubaton-daemon
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: daemon
    app.kubernetes.io/instance: "gpubaton"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: gpubaton-daemon
subjects:
  - kind: ServiceAccount
    name: gpubaton-daemon
    namespace: "gpubaton"
---
# Source: gpubaton/templates/scheduler/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: gpubaton-scheduler
subjects:
  - kind: ServiceAccount
    name: gpubaton-scheduler
    namespace: "gpubaton"
---
# Source: gpubaton/templates/scheduler/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: gpubaton-as-kube-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: system:kube-scheduler
subjects:
  - kind: ServiceAccount
    name: gpubaton-scheduler
    namespace: "gpubaton"
---
# Source: gpubaton/templates/scheduler/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: gpubaton-as-volume-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: system:volume-scheduler
subjects:
  - kind: ServiceAccount
    name: gpubaton-scheduler
    namespace: "gpubaton"
---
# Source: gpubaton/templates/webhook/secrets.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: gpubaton-webhook
subjects:
  - kind: ServiceAccount
    name: gpubaton-webhook
    namespace: "gpubaton"
---
# Source: gpubaton/templates/scheduler/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  namespace: "gpubaton"
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
rules:
  # RBAC cannot limit create to a name.
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create] }
  - { apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [gpubaton-scheduler], verbs: [get, update] }
---
# Source: gpubaton/templates/webhook/secrets.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  namespace: "gpubaton"
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
rules:
  - apiGroups: ['']
    resources: [secrets]
    resourceNames: ["gpubaton-webhook-tls"]
    verbs: [get, list, watch, update]
---
# Source: gpubaton/templates/scheduler/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  namespace: "gpubaton"
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: gpubaton-scheduler
subjects:
  - kind: ServiceAccount
    name: gpubaton-scheduler
    namespace: "gpubaton"
---
# Source: gpubaton/templates/webhook/secrets.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  namespace: "gpubaton"
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: gpubaton-webhook
subjects:
  - kind: ServiceAccount
    name: gpubaton-webhook
    namespace: "gpubaton"
---
# Source: gpubaton/templates/webhook/deployment.yaml
apiVersion: v1
kind: Service
metadata:
  namespace: "gpubaton"
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
spec:
  selector:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
  ports:
    - { name: https, port: 443, targetPort: https }
---
# Source: gpubaton/templates/daemon/daemon-set.yaml
apiVersion: apps/v1
kind: DaemonSet
metadata:
  namespace: "gpubaton"
  name: gpubaton-daemon
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: daemon
    app.kubernetes.io/instance: "gpubaton"
spec:
  updateStrategy:
    # No surge: a node has one lock socket.
    rollingUpdate:
      maxSurge: 0
      maxUnavailable: 10%
  selector:
    matchLabels:
      app.kubernetes.io/name: gpubaton
      app.kubernetes.io/component: daemon
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gpubaton
        app.kubernetes.io/component: daemon
    spec:
      serviceAccountName: gpubaton-daemon
      priorityClassName: "gpubaton"
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - key: nvidia.com/gpu
          operator: Exists
        - effect: NoSchedule
          key: sku
          value: gpu
      # To tell which pod a client's process is in.
      hostPID: true
      securityContext:
        # Root owns the kubelet's plugin directory and the two on the host. No capability is needed.
        runAsUser: 0
        runAsGroup: 0
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: daemon
          image: "example.invalid/gpubaton:0.2.0"
          imagePullPolicy: IfNotPresent
          args:
            - daemon
            - --device-plugin
            - --slots-per-gpu=40
            - --wait-for-gpus
            - --library-dir=/opt/gpubaton/lib
            - --quantum=auto
            - --queue=feedback
            - --grace=10s
            - --anti-thrash=auto
            - --health-listen=:8081
            - --status-listen=127.0.0.1:8079
            - --log-level=info
            - --device-names=uuid
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            - { name: NVIDIA_DRIVER_CAPABILITIES, value: 'compute,utility' }
            # Otherwise V8 keeps some 30 MiB for new objects, which the daemon needs only while it starts.
            - { name: NODE_OPTIONS, value: --max-semi-space-size=2 }
            - { name: NVIDIA_VISIBLE_DEVICES, value: all }
          ports:
            - { name: health, containerPort: 8081 }
          startupProbe:
            httpGet: { path: /healthz, port: health, scheme: HTTP }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /healthz, port: health, scheme: HTTP }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: health, scheme: HTTP }
            periodSeconds: 5
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 128Mi
          volumeMounts:
            - { name: library, mountPath: "/opt/gpubaton/lib" }
            - { name: socket, mountPath: /run/gpubaton }
            - { name: control, mountPath: /run/gpubaton-control }
            - { name: device-plugins, mountPath: /var/lib/kubelet/device-plugins }
      volumes:
        - name: library
          hostPath: { path: "/opt/gpubaton/lib", type: DirectoryOrCreate }
        - name: socket
          hostPath: { path: /run/gpubaton, type: DirectoryOrCreate }
        - name: control
          emptyDir: {}
        - name: device-plugins
          hostPath: { path: "/var/lib/kubelet/device-plugins", type: Directory }
---
# Source: gpubaton/templates/scheduler/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  namespace: "gpubaton"
  name: gpubaton-scheduler
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/instance: "gpubaton"
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: gpubaton
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gpubaton
        app.kubernetes.io/component: scheduler
      annotations:
        checksum/config: 98f4cbfa306224fbaaddd1e8bb41b081d488e30cc499c374010fb42ae1b66b87
    spec:
      serviceAccountName: gpubaton-scheduler
      priorityClassName: "gpubaton"
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      nodeSelector:
        kubernetes.io/os: linux
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: gpubaton
              app.kubernetes.io/component: scheduler
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: gpubaton
              app.kubernetes.io/component: scheduler
      containers:
        - name: extender
          image: "example.invalid/gpubaton:0.2.0"
          imagePullPolicy: IfNotPresent
          args:
            - extender
            - --policy=/etc/gpubaton/config/policy.yaml
            - --health-listen=:8081
            - --status-listen=127.0.0.1:8079
            - --log-level=info
            - --listen=127.0.0.1:8888
            - --follow-lease=gpubaton/gpubaton-scheduler
          ports:
            - { name: health, containerPort: 8081 }
          startupProbe:
            httpGet: { path: /healthz, port: health, scheme: HTTP }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /healthz, port: health, scheme: HTTP }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: health, scheme: HTTP }
            periodSeconds: 5
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            requests:
              cpu: 100m
              memory: 192Mi
          volumeMounts:
            - { name: config, mountPath: /etc/gpubaton/config, readOnly: true }
        - name: kube-scheduler
          image: "registry.k8s.io/kube-scheduler:v1.37.2"
          imagePullPolicy: IfNotPresent
          command:
            - kube-scheduler
            - --config=/etc/gpubaton/config/kube-scheduler.yaml
            # The lookup would need a role in kube-system, and serves only callers with client certificates.
            - --authentication-skip-lookup=true
          ports:
            - { name: scheduler, containerPort: 10259 }
          startupProbe:
            httpGet: { path: /livez, port: scheduler, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /livez, port: scheduler, scheme: HTTPS }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: scheduler, scheme: HTTPS }
            periodSeconds: 5
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
          volumeMounts:
            - { name: config, mountPath: /etc/gpubaton/config, readOnly: true }
      volumes:
        - name: config
          configMap:
            name: gpubaton-scheduler
---
# Source: gpubaton/templates/webhook/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  namespace: "gpubaton"
  name: gpubaton-webhook
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: gpubaton
      app.kubernetes.io/component: webhook
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gpubaton
        app.kubernetes.io/component: webhook
    spec:
      serviceAccountName: gpubaton-webhook
      priorityClassName: "gpubaton"
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      nodeSelector:
        kubernetes.io/os: linux
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: gpubaton
              app.kubernetes.io/component: webhook
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: gpubaton
              app.kubernetes.io/component: webhook
      automountServiceAccountToken: true
      containers:
        - name: webhook
          image: "example.invalid/gpubaton:0.2.0"
          imagePullPolicy: IfNotPresent
          args:
            - webhook
            - --listen=:10250
            - --log-level=info
            - --shutdown-delay=5s
            - --mounts=device-plugin
            - --preload=file
            - --gpu-by=env
            - --qualified-names=none
            - --tolerate=nvidia.com/gpu
            - --whole-gpu-swap=16Gi
            - --explain-limits
            - --cert-secret=gpubaton/gpubaton-webhook-tls
            - --webhook-config=gpubaton
            - --dns-name=gpubaton-webhook.gpubaton.svc
            - --cert-overlap=1m
          ports:
            - name: https
              containerPort: 10250
          startupProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: https, scheme: HTTPS }
            periodSeconds: 5
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 128Mi
---
# Source: gpubaton/templates/webhook/registration.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: gpubaton
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: "gpubaton"
# No caBundle: it is filled in later, and an upgrade leaves alone what the chart never sets.
webhooks:
  - name: adopted.gpubaton.io
    clientConfig:
      service:
        namespace: "gpubaton"
        name: gpubaton-webhook
        port: 443
        path: /adopt
    namespaceSelector:
      matchLabels: { gpubaton.io/adopt: 'true' }
    rules:
      - { operations: [CREATE], apiGroups: [''], apiVersions: [v1], resources: [pods], scope: Namespaced }
    # Our own pods start without the webhook, whatever annotations something gives them.
    objectSelector:
      matchExpressions:
        - { key: app.kubernetes.io/name, operator: NotIn, values: [gpubaton] }
    matchConditions:
      - name: adopted
        expression: "!(has(object.metadata.annotations) && 'gpubaton.io/share' in object.metadata.annotations && object.metadata.annotations['gpubaton.io/share'].trim().lowerAscii() == 'false') && ((has(object.metadata.annotations) && (['gpu-fraction', 'gpu-memory'].exists(key, key in object.metadata.annotations && !(object.metadata.annotations[key] in ['', '0'])) || (['gpubaton.io/share', 'gpubaton.io/memory'].exists(key, key in object.metadata.annotations) && ['nvidia.com/use-gputype', 'nvidia.com/nouse-gputype'].exists(key, key in object.metadata.annotations)))) || (has(object.spec.containers) && object.spec.containers.exists(c, has(c.resources) && has(c.resources.limits) && c.resources.limits.exists(name, c.resources.limits[name] != '0' && (name == 'nvidia.com/gpu' || (name in ['nvidia.com/gpumem', 'nvidia.com/gpumem-percentage', 'nvidia.com/gpucores'] && !('nvidia.com/gpu' in c.resources.limits)) || name.matches('^(nvidia[.]com[/](mig-|gpu[.]|vgpu)|nvshare[.]com[/]gpu$|(aliyun[.]com|volcano[.]sh|koordinator[.]sh|elasticgpu[.]io|(tke[.]cloud[.])?tencent[.]com)[/]([vq]?gpu|vcuda))'))))) || (has(object.spec.initContainers) && object.spec.initContainers.exists(c, has(c.resources) && has(c.resources.limits) && c.resources.limits.exists(name, c.resources.limits[name] != '0' && (name == 'nvidia.com/gpu' || (name in ['nvidia.com/gpumem', 'nvidia.com/gpumem-percentage', 'nvidia.com/gpucores'] && !('nvidia.com/gpu' in c.resources.limits)) || name.matches('^(nvidia[.]com[/](mig-|gpu[.]|vgpu)|nvshare[.]com[/]gpu$|(aliyun[.]com|volcano[.]sh|koordinator[.]sh|elasticgpu[.]io|(tke[.]cloud[.])?tencent[.]com)[/]([vq]?gpu|vcuda))'))))))"
    failurePolicy: Fail
    timeoutSeconds: 10
    reinvocationPolicy: IfNeeded
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: opted-in.gpubaton.io
    clientConfig:
      service:
        namespace: "gpubaton"
        name: gpubaton-webhook
        port: 443
        path: /mutate
    rules:
      - { operations: [CREATE], apiGroups: [''], apiVersions: [v1], resources: [pods], scope: Namespaced }
    # Our own pods start without the webhook, whatever annotations something gives them.
    objectSelector:
      matchExpressions:
        - { key: app.kubernetes.io/name, operator: NotIn, values: [gpubaton] }
    matchConditions:
      - name: opted-in
        expression: "(has(object.metadata.annotations) && 'gpubaton.io/share' in object.metadata.annotations ? object.metadata.annotations['gpubaton.io/share'].trim().lowerAscii() != 'false' : (has(object.metadata.annotations) && 'gpubaton.io/memory' in object.metadata.annotations) || (has(object.spec.containers) && object.spec.containers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')) || (has(object.spec.initContainers) && object.spec.initContainers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')))"
    failurePolicy: Fail
    timeoutSeconds: 10
    reinvocationPolicy: IfNeeded
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: not-opted-in.gpubaton.io
    clientConfig:
      service:
        namespace: "gpubaton"
        name: gpubaton-webhook
        port: 443
        path: /mutate
    rules:
      - { operations: [CREATE], apiGroups: [''], apiVersions: [v1], resources: [pods], scope: Namespaced }
    # Our own pods start without the webhook, whatever annotations something gives them.
    objectSelector:
      matchExpressions:
        - { key: app.kubernetes.io/name, operator: NotIn, values: [gpubaton] }
    matchConditions:
      - name: not-opted-in
        expression: "!((has(object.metadata.annotations) && 'gpubaton.io/share' in object.metadata.annotations ? object.metadata.annotations['gpubaton.io/share'].trim().lowerAscii() != 'false' : (has(object.metadata.annotations) && 'gpubaton.io/memory' in object.metadata.annotations) || (has(object.spec.containers) && object.spec.containers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')) || (has(object.spec.initContainers) && object.spec.initContainers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')))) && ((has(object.metadata.annotations) && object.metadata.annotations.exists(key, key.startsWith('gpubaton.io/') && key != 'gpubaton.io/share')) || (has(object.spec.containers) && object.spec.containers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')) || (has(object.spec.initContainers) && object.spec.initContainers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')) || (has(object.spec.containers) && object.spec.containers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/gpu' in c.resources.limits)) || (has(object.spec.initContainers) && object.spec.initContainers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/gpu' in c.resources.limits)))"
    failurePolicy: Ignore
    timeoutSeconds: 3
    reinvocationPolicy: IfNeeded
    sideEffects: None
    admissionReviewVersions: [v1]
  - name: resized.gpubaton.io
    clientConfig:
      service:
        namespace: "gpubaton"
        name: gpubaton-webhook
        port: 443
        path: /mutate
    rules:
      - { operations: [UPDATE], apiGroups: [''], apiVersions: [v1], resources: [pods/resize], scope: Namespaced }
    # Our own pods start without the webhook, whatever annotations something gives them.
    objectSelector:
      matchExpressions:
        - { key: app.kubernetes.io/name, operator: NotIn, values: [gpubaton] }
    matchConditions:
      - name: resized
        expression: "(has(oldObject.metadata.annotations) && 'gpubaton.io/share' in oldObject.metadata.annotations ? oldObject.metadata.annotations['gpubaton.io/share'].trim().lowerAscii() != 'false' : (has(oldObject.metadata.annotations) && 'gpubaton.io/memory' in oldObject.metadata.annotations) || (has(oldObject.spec.containers) && oldObject.spec.containers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')) || (has(oldObject.spec.initContainers) && oldObject.spec.initContainers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0')))"
    failurePolicy: Fail
    timeoutSeconds: 10
    reinvocationPolicy: IfNeeded
    sideEffects: None
    admissionReviewVersions: [v1]
---
# Source: gpubaton/templates/policies/assignment.yaml
# A Binding's annotations reach the pod without passing here, so this needs no exception for the extender.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: gpubaton-assignment
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: admission
    app.kubernetes.io/instance: "gpubaton"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      # A write to a pod's status can change its annotations too.
      - { apiGroups: [''], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, pods/status] }
  matchConditions:
    - name: shares-or-claims-to
      expression: >-
        (has(object.spec.containers) && object.spec.containers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/gpu' in c.resources.limits)) || (has(object.spec.initContainers) && object.spec.initContainers.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/gpu' in c.resources.limits)) ||
        [object, oldObject].exists(pod, pod != null && has(pod.metadata.annotations) &&
        ['gpubaton.io/assigned', 'gpubaton.io/assigned-share', 'gpubaton.io/assigned-devices', 'gpubaton.io/assigned-prefix', 'gpubaton.io/assigned-memory', 'gpubaton.io/assigned-working-set']
        .exists(key, key in pod.metadata.annotations))
  variables:
    - name: after
      expression: 'has(object.metadata.annotations) ? object.metadata.annotations : {}'
    - name: before
      expression: 'oldObject != null && has(oldObject.metadata.annotations) ? oldObject.metadata.annotations : {}'
    - name: changed
      expression: >-
        (variables.after.filter(key, !(key in variables.before) || variables.before[key] != variables.after[key]) +
        variables.before.filter(key, !(key in variables.after)))
        .filter(key, key in ['gpubaton.io/assigned', 'gpubaton.io/assigned-share', 'gpubaton.io/assigned-devices', 'gpubaton.io/assigned-prefix', 'gpubaton.io/assigned-memory', 'gpubaton.io/assigned-working-set'] ||
        key.startsWith('nvidia.cdi.k8s.io/'))
  validations:
    - expression: size(variables.changed) == 0
      reason: Forbidden
      messageExpression: >-
        'the annotation ' + variables.changed[0] + ' is written only when gpubaton binds the pod; ' +
        (oldObject == null ? 'leave it out' : 'leave it as it is, or replace the pod')
---
# Source: gpubaton/templates/policies/binding.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: gpubaton-binding
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: admission
    app.kubernetes.io/instance: "gpubaton"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - { apiGroups: [''], apiVersions: [v1], operations: [CREATE], resources: [pods/binding, bindings] }
  matchConditions:
    - name: annotated
      expression: has(object.metadata.annotations)
  variables:
    - name: byExtender
      expression: request.userInfo.username == 'system:serviceaccount:gpubaton:gpubaton-scheduler'
  validations:
    - expression: >-
        variables.byExtender ||
        !['gpubaton.io/assigned', 'gpubaton.io/assigned-share', 'gpubaton.io/assigned-devices', 'gpubaton.io/assigned-prefix', 'gpubaton.io/assigned-memory', 'gpubaton.io/assigned-working-set']
        .exists(key, key in object.metadata.annotations)
      reason: Forbidden
      message: only gpubaton's extender assigns shared GPUs; leave gpubaton.io/assigned and the assigned-* annotations out of the Binding
---
# Source: gpubaton/templates/policies/gpu-node.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: gpubaton-gpu-node
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: admission
    app.kubernetes.io/instance: "gpubaton"
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - { apiGroups: [gpubaton.io], apiVersions: ['*'], operations: [CREATE, UPDATE], resources: [gpunodes] }
  matchConditions:
    - name: a-daemon
      expression: request.userInfo.username == 'system:serviceaccount:gpubaton:gpubaton-daemon'
  variables:
    # The API server puts it into the token of a pod that is on a node.
    - name: node
      expression: request.userInfo.?extra[?'authentication.kubernetes.io/node-name'][?0].orValue('')
  validations:
    - expression: object.metadata.name == variables.node
      reason: Forbidden
      messageExpression: >-
        'a gpubaton daemon may write only the GPUNode of its own node, and this token names ' +
        (variables.node == '' ? 'no node' : variables.node)
---
# Source: gpubaton/templates/policies/assignment.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: gpubaton-assignment
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: admission
    app.kubernetes.io/instance: "gpubaton"
spec:
  policyName: gpubaton-assignment
  validationActions: [Deny]
---
# Source: gpubaton/templates/policies/binding.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: gpubaton-binding
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: admission
    app.kubernetes.io/instance: "gpubaton"
spec:
  policyName: gpubaton-binding
  validationActions: [Deny]
---
# Source: gpubaton/templates/policies/gpu-node.yaml
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: gpubaton-gpu-node
  labels:
    app.kubernetes.io/name: gpubaton
    app.kubernetes.io/component: admission
    app.kubernetes.io/instance: "gpubaton"
spec:
  policyName: gpubaton-gpu-node
  validationActions: [Deny]
