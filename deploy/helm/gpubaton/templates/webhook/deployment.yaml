{{- if eq .Values.mode "annotations" }}
{{- $webhook := .Values.webhook }}
{{- $namespace := .Release.Namespace }}
{{- $own := eq .Values.scheduler.mode "own" }}
{{- if and (eq $webhook.preload "file") (ne $webhook.mounts "device-plugin") }}
{{- fail "webhook.preload=file needs the device plugin's mounts; set webhook.preload=env, or webhook.mounts=device-plugin" }}
{{- end }}
{{- if and $webhook.hostNetwork (eq (int $webhook.port) 10250) }}
{{- fail "on the host's network, port 10250 is the kubelet's; set webhook.port to a free one" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "gpubaton.metadata" (list $ "webhook" "gpubaton-webhook") | nindent 2 }}
spec:
  replicas: {{ $webhook.replicas }}
  strategy:
    rollingUpdate:
      maxSurge: 1
      {{- /* On the host's network, a new pod may need an old one's port. */}}
      maxUnavailable: {{ $webhook.hostNetwork | ternary 1 0 }}
  selector:
    matchLabels:
      {{- include "gpubaton.selector" "webhook" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "gpubaton.selector" "webhook" | nindent 8 }}
      {{- with $webhook.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "gpubaton.replicatedPod" (list $ "webhook" $webhook) | nindent 6 }}
      {{- if $webhook.hostNetwork }}
      hostNetwork: true
      {{- end }}
      automountServiceAccountToken: {{ not .Values.certManager.enabled }}
      containers:
        - name: webhook
          {{- include "gpubaton.image" $ | nindent 10 }}
          args:
            - webhook
            - --listen=:{{ $webhook.port }}
            - --log-level={{ .Values.logLevel }}
            - --shutdown-delay=5s
            - --mounts={{ $webhook.mounts }}
            - --preload={{ $webhook.preload }}
            - --gpu-by={{ .Values.gpuBy }}
            {{- with .Values.runtimeClassName }}
            - --runtime-class={{ . }}
            {{- end }}
            - --qualified-names={{ include "gpubaton.qualifiedNames" $ }}
            {{- if $webhook.tolerateTaints }}
            - --tolerate={{ join "," $webhook.tolerateTaints }}
            {{- else if hasKey $webhook "tolerateTaints" }}
            - --no-tolerate
            {{- end }}
            {{- with $webhook.replaceSchedulers }}
            - {{ print "--replace-schedulers=" (join "," .) | quote }}
            {{- end }}
            {{- if $webhook.evictForDriverUpgrades }}
            - --evict-for-driver-upgrades
            {{- end }}
            {{- if $webhook.swapReservation }}
            - --whole-gpu-swap={{ $webhook.wholeGpuSwap }}
            {{- else }}
            - --no-swap-reservation
            {{- end }}
            {{- if $webhook.memoryResource }}
            - --memory-resource
            {{- end }}
            {{- if or $webhook.memoryResource $webhook.wholeGpuMemory }}
            - --whole-gpu-memory={{ $webhook.wholeGpuMemory | default $webhook.wholeGpuSwap }}
            {{- end }}
            {{- if $own }}
            - --keep-scheduler
            {{- end }}
            {{- if .Values.certManager.enabled }}
            - --cert-dir=/etc/gpubaton/tls
            {{- else }}
            - --explain-limits
            - --cert-secret={{ $namespace }}/gpubaton-webhook-tls
            - --webhook-config=gpubaton
            - --dns-name=gpubaton-webhook.{{ $namespace }}.svc
            - --cert-overlap={{ $webhook.certOverlap }}
            {{- if $own }}
            - --extender-secret={{ $namespace }}/gpubaton-extender-tls
            - --extender-dns-name=gpubaton-extender.{{ $namespace }}.svc
            - --scheduler-secret={{ $namespace }}/gpubaton-scheduler-tls
            {{- end }}
            {{- end }}
          ports:
            - name: https
              containerPort: {{ $webhook.port }}
          {{- include "gpubaton.probes" (list "https" "HTTPS" "/healthz") | nindent 10 }}
          {{- include "gpubaton.confined" $ | nindent 10 }}
          resources:
            {{- toYaml $webhook.resources | nindent 12 }}
      {{- if .Values.certManager.enabled }}
          volumeMounts:
            - { name: tls, mountPath: /etc/gpubaton/tls, readOnly: true }
      volumes:
        - name: tls
          secret:
            secretName: {{ include "gpubaton.secretName" (list $ "webhook") }}
      {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "gpubaton.metadata" (list $ "webhook" "gpubaton-webhook") | nindent 2 }}
spec:
  selector:
    {{- include "gpubaton.selector" "webhook" | nindent 4 }}
  ports:
    - { name: https, port: 443, targetPort: https }
{{- end }}
