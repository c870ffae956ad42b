{{- if eq .Values.mode "annotations" }}
{{- if not .Values.certManager.enabled }}
{{- $secrets := list "gpubaton-webhook-tls" }}
{{- if eq .Values.scheduler.mode "own" }}
{{- $secrets = concat $secrets (list "gpubaton-extender-tls" "gpubaton-scheduler-tls") }}
{{- end }}
{{- range $secrets }}
---
# The webhook fills it, and so needs no right to create Secrets. An upgrade leaves alone what the chart never sets.
apiVersion: v1
kind: Secret
metadata:
  {{- include "gpubaton.metadata" (list $ "webhook" .) | nindent 2 }}
type: Opaque
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "gpubaton.metadata" (list $ "webhook" "gpubaton-webhook") | nindent 2 }}
rules:
  - apiGroups: ['']
    resources: [secrets]
    resourceNames: {{ toJson $secrets }}
    verbs: [get, list, watch, update]
---
{{ include "gpubaton.roleBinding" (list $ "webhook" "Role" "gpubaton-webhook") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ "webhook" "gpubaton-webhook") | nindent 2 }}
rules:
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [gpubaton]
    verbs: [get, list, watch, update, patch]
  - { apiGroups: [''], resources: [limitranges, resourcequotas], verbs: [list] }
---
{{ include "gpubaton.roleBinding" (list $ "webhook" "ClusterRole" "gpubaton-webhook") }}
{{- end }}
{{- end }}
