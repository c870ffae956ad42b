apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ "daemon" "gpubaton-daemon") | nindent 2 }}
rules:
  - { apiGroups: [''], resources: [nodes], verbs: [get, list, watch] }
  - { apiGroups: [''], resources: [pods], verbs: [list, watch] }
  - { apiGroups: [events.k8s.io], resources: [events], verbs: [create] }
  - { apiGroups: [gpubaton.io], resources: [gpunodes], verbs: [get, list, watch, create, update] }
  {{- if eq .Values.mode "dra" }}
  - { apiGroups: [resource.k8s.io], resources: [resourceslices], verbs: [list, watch, create, update, delete] }
  - { apiGroups: [resource.k8s.io], resources: [resourceclaims], verbs: [get] }
  {{- end }}
  {{- if and .Values.timeSlicing.configMap .Values.timeSlicing.labels }}
  - { apiGroups: [''], resources: [nodes], verbs: [patch] }
  {{- end }}
---
{{ include "gpubaton.roleBinding" (list $ "daemon" "ClusterRole" "gpubaton-daemon") }}
