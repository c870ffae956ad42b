{{- /* `helm upgrade --reuse-values` may bring none of these values. */}}
{{- $from := .Values.networkPolicies | default dict }}
{{- if $from.enabled }}
{{- if and .Values.monitoring.podMonitors (not $from.monitoring) }}
{{- fail "the NetworkPolicies would shut Prometheus out; name it in networkPolicies.monitoring, as docs/security.md shows" }}
{{- end }}
{{- /*
Each component's rules. No rule is needed for probes, since a pod's own node always reaches it, nor for a port-forward,
which arrives on loopback. A rule without peers admits everybody, so it is kept only where it is marked as open.
*/}}
{{- $health := dict "port" "health" "from" $from.monitoring }}
{{- $components := dict "daemon" (list $health) }}
{{- if eq .Values.mode "annotations" }}
{{- /* What a policy does to a pod on the host's network is undefined. */}}
{{- if not .Values.webhook.hostNetwork }}
{{- $_ := set $components "webhook" (list (dict "port" "https" "from" $from.apiServer "open" true) (dict "port" "https" "from" $from.monitoring)) }}
{{- end }}
{{- $rules := list $health }}
{{- if eq .Values.scheduler.mode "own" }}
{{- /* A standby forwards its calls to the leader. */}}
{{- $replicas := dict "podSelector" (dict "matchLabels" (include "gpubaton.selector" "extender" | fromYaml)) }}
{{- $rules = concat $rules (list (dict "port" "https" "from" $from.scheduler "open" true) (dict "port" "https" "from" (list $replicas))) }}
{{- else }}
{{- $rules = append $rules (dict "port" "scheduler" "from" $from.monitoring) }}
{{- end }}
{{- with .Values.scheduler.webListen }}
{{- $rules = append $rules (dict "port" (splitList ":" . | last | atoi) "from" $from.web) }}
{{- end }}
{{- $_ := set $components (include "gpubaton.binder" $) $rules }}
{{- end }}
{{- range $component, $rules := $components }}
{{- $ingress := list }}
{{- range $rules }}
{{- $rule := dict "ports" (list (dict "protocol" "TCP" "port" .port)) }}
{{- if .from }}
{{- $ingress = append $ingress (set $rule "from" .from) }}
{{- else if .open }}
{{- $ingress = append $ingress $rule }}
{{- end }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "gpubaton.metadata" (list $ $component (print "gpubaton-" $component)) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "gpubaton.selector" $component | nindent 6 }}
  policyTypes: [Ingress]
  {{- with $ingress }}
  ingress:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
