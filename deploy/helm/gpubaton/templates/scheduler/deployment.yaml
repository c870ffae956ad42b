{{- if eq .Values.mode "annotations" }}
{{- $scheduler := .Values.scheduler }}
{{- $bundled := eq $scheduler.mode "bundled" }}
{{- $component := include "gpubaton.binder" $ }}
{{- $name := print "gpubaton-" $component }}
{{- $files := include "gpubaton.schedulerFiles" $ }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "gpubaton.metadata" (list $ $component $name) | nindent 2 }}
data:
  {{- $files | nindent 2 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "gpubaton.metadata" (list $ $component $name) | nindent 2 }}
spec:
  replicas: {{ $scheduler.replicas }}
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      {{- include "gpubaton.selector" $component | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "gpubaton.selector" $component | nindent 8 }}
      annotations:
        {{- /* The files are read at start, so a change has to replace the pods. */}}
        {{- merge (dict "checksum/config" (sha256sum $files)) ($scheduler.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      {{- include "gpubaton.replicatedPod" (list $ $component $scheduler) | nindent 6 }}
      containers:
        - name: extender
          {{- include "gpubaton.image" $ | nindent 10 }}
          args:
            - extender
            - --policy=/etc/gpubaton/config/policy.yaml
            - --health-listen=:8081
            - --status-listen=127.0.0.1:8079
            - --log-level={{ .Values.logLevel }}
            {{- with $scheduler.webListen }}
            - {{ print "--web-listen=" . | quote }}
            {{- end }}
            {{- if $scheduler.placeholders }}
            - --placeholder-namespace={{ .Release.Namespace }}
            - --max-placeholders={{ $scheduler.maxPlaceholders | default 10 }}
            {{- end }}
            {{- if eq .Values.gpuBy "cdi" }}
            - --cdi-annotations
            {{- end }}
            {{- if $bundled }}
            - --listen=127.0.0.1:8888
            - --follow-lease={{ .Release.Namespace }}/{{ $name }}
            {{- else }}
            - --listen=:8443
            - --cert-dir=/etc/gpubaton/tls
            - --lease={{ .Release.Namespace }}/{{ $name }}
            - --advertise=$(POD_IP):8443
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            {{- end }}
          ports:
            - { name: health, containerPort: 8081 }
            {{- if not $bundled }}
            - { name: https, containerPort: 8443 }
            {{- end }}
          {{- include "gpubaton.probes" (list "health" "HTTP" "/healthz") | nindent 10 }}
          {{- include "gpubaton.confined" $ | nindent 10 }}
          resources:
            {{- toYaml $scheduler.extenderResources | nindent 12 }}
          volumeMounts:
            - { name: config, mountPath: /etc/gpubaton/config, readOnly: true }
            {{- if not $bundled }}
            - { name: tls, mountPath: /etc/gpubaton/tls, readOnly: true }
            {{- end }}
        {{- if $bundled }}
        - name: kube-scheduler
          image: {{ include "gpubaton.schedulerImage" $ | quote }}
          imagePullPolicy: {{ $scheduler.image.pullPolicy }}
          command:
            - kube-scheduler
            - --config=/etc/gpubaton/config/kube-scheduler.yaml
            # The lookup would need a role in kube-system, and serves only callers with client certificates.
            - --authentication-skip-lookup=true
          ports:
            - { name: scheduler, containerPort: 10259 }
          {{- include "gpubaton.probes" (list "scheduler" "HTTPS" "/livez") | nindent 10 }}
          {{- include "gpubaton.confined" $ | nindent 10 }}
          resources:
            {{- toYaml $scheduler.resources | nindent 12 }}
          volumeMounts:
            - { name: config, mountPath: /etc/gpubaton/config, readOnly: true }
        {{- end }}
      volumes:
        - name: config
          configMap:
            name: {{ $name }}
        {{- if not $bundled }}
        - name: tls
          secret:
            secretName: {{ include "gpubaton.secretName" (list $ "extender") }}
            # Naming them holds the pod back until they are issued, and keeps the authority's key out of it.
            items:
              - { key: tls.crt, path: tls.crt }
              - { key: tls.key, path: tls.key }
              - { key: ca.crt, path: ca.crt }
        {{- end }}
{{- if not $bundled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "gpubaton.metadata" (list $ $component $name) | nindent 2 }}
spec:
  {{- with $scheduler.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  selector:
    {{- include "gpubaton.selector" $component | nindent 4 }}
  ports:
    - { name: https, port: 443, targetPort: https }
{{- end }}
{{- end }}
