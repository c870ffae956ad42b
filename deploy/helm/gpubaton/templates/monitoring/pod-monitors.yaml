{{- if .Values.monitoring.podMonitors }}
{{- $components := list "daemon" }}
{{- if eq .Values.mode "annotations" }}
{{- $components = list "daemon" "webhook" (include "gpubaton.binder" $) }}
{{- end }}
{{- range $component := $components }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "gpubaton.monitoringMetadata" (list $ (print "gpubaton-" $component) dict) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "gpubaton.selector" $component | nindent 6 }}
  podMetricsEndpoints:
    {{- if eq $component "webhook" }}
    - port: https
      scheme: https
      # As the kubelet's probes do. A scrape sends no secret, and has to go on when the certificate has expired.
      tlsConfig: { insecureSkipVerify: true }
    {{- else }}
    - port: health
    {{- end }}
      {{- if eq $component "daemon" }}
      # Otherwise the daemon's own namespace and pod would displace those of the pods that it measures.
      honorLabels: true
      {{- end }}
      relabelings:
        - { action: replace, targetLabel: job, replacement: gpubaton-{{ replace "scheduler" "extender" $component }} }
        - { action: replace, targetLabel: node, sourceLabels: [__meta_kubernetes_pod_node_name] }
{{- end }}
{{- end }}
