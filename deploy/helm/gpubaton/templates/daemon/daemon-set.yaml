{{- $daemon := .Values.daemon }}
{{- $all := eq (toString $daemon.gpus) "all" }}
{{- $counted := or .Values.nvshare.enabled .Values.timeSlicing.configMap }}
{{- $dra := eq .Values.mode "dra" }}
{{- $mig := and $dra .Values.dra.mig }}
{{- $cdi := eq .Values.gpuBy "cdi" }}
{{- /* With a number of GPUs, the node's own device plugin gives the daemon all that it needs. */}}
{{- $byMount := and $all (eq .Values.gpuBy "volume-mounts") }}
{{- $byNodes := and $all (eq .Values.gpuBy "device-nodes") }}
{{- $libraryDir := include "gpubaton.libraryDir" $ }}
{{- if and (not $dra) (eq .Values.webhook.mounts "host-path") (ne $libraryDir "/opt/gpubaton/lib") }}
{{- fail "with webhook.mounts=host-path, pods look for the library in /opt/gpubaton/lib; leave daemon.libraryDir as it was (gpuBy=device-nodes moves it), or set webhook.mounts=device-plugin" }}
{{- end }}
{{- $resources := deepCopy ($daemon.resources | default dict) }}
{{- $annotations := deepCopy ($daemon.podAnnotations | default dict) }}
{{- if not $all }}
{{- $resources = mergeOverwrite $resources (dict "limits" (dict "nvidia.com/gpu" (int $daemon.gpus))) }}
{{- else if $cdi }}
{{- $annotations = merge $annotations (dict "nvidia.cdi.k8s.io/container.daemon" "management.nvidia.com/gpu=all") }}
{{- end }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "gpubaton.metadata" (list $ "daemon" "gpubaton-daemon") | nindent 2 }}
spec:
  updateStrategy:
    # No surge: a node has one lock socket.
    rollingUpdate:
      maxSurge: 0
      maxUnavailable: 10%
  selector:
    matchLabels:
      {{- include "gpubaton.selector" "daemon" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "gpubaton.selector" "daemon" | nindent 8 }}
      {{- with $annotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "gpubaton.pod" (list $ "daemon" $daemon) | nindent 6 }}
      {{- with .Values.runtimeClassName }}
      runtimeClassName: {{ quote . }}
      {{- end }}
      {{- if include "gpubaton.needsGpuLabel" $ }}
      # Elsewhere this pod would never start, for want of the runtime's handler or of the GPUs that it asks for.
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions: [{ key: nvidia.com/gpu.present, operator: In, values: ['true'] }]
              - matchExpressions: [{ key: feature.node.kubernetes.io/pci-10de.present, operator: In, values: ['true'] }]
              {{- if eq .Values.gpuBy "device-nodes" }}
              - matchExpressions: [{ key: cloud.google.com/gke-accelerator, operator: Exists }]
              {{- end }}
      {{- end }}
      # To tell which pod a client's process is in.
      hostPID: true
      securityContext:
        # Root owns the kubelet's plugin directory and the two on the host. No capability is needed.
        runAsUser: 0
        runAsGroup: 0
        seccompProfile:
          type: RuntimeDefault
        {{- with $daemon.seLinuxOptions }}
        seLinuxOptions:
          {{- toYaml . | nindent 10 }}
        {{- end }}
      containers:
        - name: daemon
          {{- include "gpubaton.image" $ | nindent 10 }}
          args:
            - daemon
            {{- if $dra }}
            {{- include "gpubaton.draArgs" $ | trim | nindent 12 }}
            {{- else }}
            - --device-plugin
            - --slots-per-gpu={{ $daemon.slotsPerGpu }}
            {{- end }}
            - --wait-for-gpus
            - --library-dir={{ $libraryDir }}
            - --quantum={{ $daemon.quantum }}
            - --queue={{ $daemon.queue }}
            {{- if not $daemon.prefetch }}
            - --no-prefetch
            {{- end }}
            {{- if not $daemon.learnWorkingSets }}
            - --no-learn-working-sets
            {{- end }}
            {{- /* `helm upgrade --reuse-values` may bring neither anticipate nor swapMappedMemory. */}}
            {{- if not (dig "anticipate" true $daemon) }}
            - --no-anticipate
            {{- end }}
            {{- if not (dig "swapMappedMemory" true $daemon) }}
            - --no-swap-mapped-memory
            {{- end }}
            {{- if not (dig "priorityFirst" true $daemon) }}
            - --no-priority-first
            {{- end }}
            - --grace={{ $daemon.grace }}
            - --anti-thrash={{ $daemon.antiThrash }}
            - --health-listen=:8081
            {{- if .Values.monitoring.podMetrics }}
            - --pod-metrics
            {{- end }}
            - --status-listen=127.0.0.1:8079
            - --log-level={{ .Values.logLevel }}
            {{- with include "gpubaton.routeArgs" $ | trim }}
            {{- . | nindent 12 }}
            {{- end }}
            {{- with .Values.cdiKind }}
            - --cdi-kind={{ . }}
            {{- end }}
            {{- if .Values.nvshare.socket }}
            - --nvshare-socket-dir=/var/run/nvshare
            {{- end }}
            {{- if and (not $dra) (eq .Values.webhook.preload "env") }}
            - --no-preload-file
            {{- end }}
            {{- with include "gpubaton.countedArgs" $ | trim }}
            {{- . | nindent 12 }}
            {{- end }}
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            - { name: NVIDIA_DRIVER_CAPABILITIES, value: 'compute,utility' }
            # Otherwise V8 keeps some 30 MiB for new objects, which the daemon needs only while it starts.
            - { name: NODE_OPTIONS, value: --max-semi-space-size=2 }
            {{- if and $all (not $cdi) }}
            - { name: NVIDIA_VISIBLE_DEVICES, value: all }
            {{- end }}
            {{- if eq .Values.gpuBy "device-nodes" }}
            - { name: LD_LIBRARY_PATH, value: /usr/local/nvidia/lib64 }
            {{- end }}
            {{- if $mig }}
            - { name: NVIDIA_MIG_MONITOR_DEVICES, value: all }
            {{- end }}
            {{- if .Values.nvshare.enabled }}
            - { name: NVSHARE_VIRTUAL_DEVICES, value: {{ quote .Values.nvshare.virtualDevices }} }
            {{- end }}
            {{- with $daemon.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - { name: health, containerPort: 8081 }
          {{- include "gpubaton.probes" (list "health" "HTTP" "/healthz") | nindent 10 }}
          {{- if $byNodes }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            readOnlyRootFilesystem: true
            # With no runtime and no device plugin to pass them, only a privileged container may open the GPUs' nodes.
            privileged: true
          {{- else if or .Values.timeSlicing.length $mig }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            readOnlyRootFilesystem: true
            # NVIDIA's software lets only an administrator set the time slice, or see every MIG instance.
            capabilities: { drop: [ALL], add: [SYS_ADMIN] }
          {{- else }}
          {{- include "gpubaton.confined" $ | nindent 10 }}
          {{- end }}
          resources:
            {{- toYaml $resources | nindent 12 }}
          volumeMounts:
            - { name: library, mountPath: {{ quote $libraryDir }} }
            - { name: socket, mountPath: /run/gpubaton }
            - { name: control, mountPath: /run/gpubaton-control }
            {{- if $byMount }}
            - { name: all-gpus, mountPath: /var/run/nvidia-container-devices/all, readOnly: true }
            {{- else if $byNodes }}
            - { name: driver, mountPath: /usr/local/nvidia, readOnly: true }
            {{- end }}
            {{- if $dra }}
            - { name: plugins-registry, mountPath: /var/lib/kubelet/plugins_registry }
            - { name: claims, mountPath: /var/lib/kubelet/plugins/gpu.gpubaton.io }
            - { name: cdi, mountPath: /var/run/cdi }
            {{- else }}
            - { name: device-plugins, mountPath: /var/lib/kubelet/device-plugins }
            {{- end }}
            {{- if $counted }}
            - { name: pod-resources, mountPath: /var/lib/kubelet/pod-resources, readOnly: true }
            {{- end }}
            {{- if .Values.timeSlicing.configMap }}
            - { name: time-slicing, mountPath: /etc/gpubaton/time-slicing, readOnly: true }
            {{- end }}
            {{- if .Values.nvshare.socket }}
            - { name: nvshare, mountPath: /var/run/nvshare }
            {{- end }}
            {{- with $daemon.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: library
          hostPath: { path: {{ quote $libraryDir }}, type: DirectoryOrCreate }
        - name: socket
          hostPath: { path: /run/gpubaton, type: DirectoryOrCreate }
        - name: control
          emptyDir: {}
        {{- if $byMount }}
        - name: all-gpus
          hostPath: { path: /dev/null, type: CharDevice }
        {{- else if $byNodes }}
        - name: driver
          hostPath: { path: {{ include "gpubaton.driverDir" $ | quote }}, type: DirectoryOrCreate }
        {{- end }}
        {{- if $dra }}
        - name: plugins-registry
          hostPath: { path: {{ printf "%s/plugins_registry" $daemon.kubeletDir | clean | quote }}, type: Directory }
        - name: claims
          hostPath: { path: {{ printf "%s/plugins/gpu.gpubaton.io" $daemon.kubeletDir | clean | quote }}, type: DirectoryOrCreate }
        - name: cdi
          hostPath: { path: {{ quote .Values.dra.cdiDir }}, type: DirectoryOrCreate }
        {{- else }}
        - name: device-plugins
          {{- /* The kubelet keeps this one here, whatever its --root-dir. */}}
          hostPath: { path: "/var/lib/kubelet/device-plugins", type: Directory }
        {{- end }}
        {{- if $counted }}
        - name: pod-resources
          hostPath: { path: {{ printf "%s/pod-resources" $daemon.kubeletDir | clean | quote }}, type: Directory }
        {{- end }}
        {{- with .Values.timeSlicing.configMap }}
        - name: time-slicing
          configMap: { name: {{ quote . }} }
        {{- end }}
        {{- if .Values.nvshare.socket }}
        - name: nvshare
          hostPath: { path: /var/run/nvshare, type: DirectoryOrCreate }
        {{- end }}
        {{- with $daemon.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
