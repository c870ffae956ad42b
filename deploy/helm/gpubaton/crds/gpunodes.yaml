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
