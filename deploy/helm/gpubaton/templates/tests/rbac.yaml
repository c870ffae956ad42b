{{- /* These exist only while `helm test` runs. They allow what `gpubaton doctor --probe` asks in this mode. */}}
{{- $dra := eq .Values.mode "dra" }}
{{- $policy := "before-hook-creation,hook-succeeded,hook-failed" }}
{{- $namespaced := include "gpubaton.testMetadata" (list $ "gpubaton.metadata" -1 $policy) }}
{{- $clusterWide := include "gpubaton.testMetadata" (list $ "gpubaton.clusterMetadata" -1 $policy) }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- $namespaced | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- $clusterWide | nindent 2 }}
rules:
  - { apiGroups: [''], resources: [nodes, pods, events], verbs: [list] }
  - { apiGroups: [node.k8s.io], resources: [runtimeclasses], verbs: [list] }
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames: [gpunodes.gpubaton.io]
    verbs: [get]
  {{- if $dra }}
  - { apiGroups: [resource.k8s.io], resources: [deviceclasses], resourceNames: [gpu.gpubaton.io], verbs: [get] }
  - { apiGroups: [resource.k8s.io], resources: [resourceslices, resourceclaims, resourceclaimtemplates], verbs: [list] }
  {{- else }}
  - { apiGroups: [gpubaton.io], resources: [gpunodes], verbs: [list] }
  - { apiGroups: [''], resources: [resourcequotas], verbs: [list] }
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [gpubaton]
    verbs: [get]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- $namespaced | nindent 2 }}
rules:
  - { apiGroups: [''], resources: [pods], verbs: [create, get, delete] }
  - { apiGroups: [apps], resources: [daemonsets], resourceNames: [gpubaton-daemon], verbs: [get] }
  {{- if $dra }}
  - { apiGroups: [resource.k8s.io], resources: [resourceclaims], verbs: [create, watch] }
  {{- else }}
  - apiGroups: [apps]
    resources: [deployments]
    resourceNames: [gpubaton-webhook, gpubaton-scheduler, gpubaton-extender]
    verbs: [get]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [gpubaton-{{ include "gpubaton.binder" $ }}]
    verbs: [get]
  - apiGroups: ['']
    resources: [secrets]
    resourceNames:
      - {{ include "gpubaton.secretName" (list $ "webhook") }}
      {{- if eq .Values.scheduler.mode "own" }}
      - {{ include "gpubaton.secretName" (list $ "extender") }}
      {{- end }}
    verbs: [get]
  {{- end }}
{{- range $kind, $metadata := dict "ClusterRole" $clusterWide "Role" $namespaced }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- $metadata | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: gpubaton-test
subjects:
  - kind: ServiceAccount
    name: gpubaton-test
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
