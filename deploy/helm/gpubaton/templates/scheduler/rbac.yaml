{{- if eq .Values.mode "annotations" }}
{{- $component := include "gpubaton.binder" $ }}
{{- $name := print "gpubaton-" $component }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ $component $name) | nindent 2 }}
rules:
  - { apiGroups: [''], resources: [pods], verbs: [get, list, watch, patch] }
  - { apiGroups: [''], resources: [pods/binding], verbs: [create] }
  - { apiGroups: [''], resources: [nodes], verbs: [list, watch] }
  - { apiGroups: [events.k8s.io], resources: [events], verbs: [create] }
  - { apiGroups: [gpubaton.io], resources: [gpunodes], verbs: [list, watch] }
  {{- if .Values.policy.preemption }}
  - { apiGroups: [''], resources: [pods/eviction], verbs: [create] }
  - { apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list] }
  - apiGroups: [scheduling.k8s.io, scheduling.x-k8s.io, scheduling.volcano.sh, scheduling.run.ai]
    resources: [podgroups]
    verbs: [get]
  {{- end }}
---
{{ include "gpubaton.roleBinding" (list $ $component "ClusterRole" $name) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "gpubaton.metadata" (list $ $component $name) | nindent 2 }}
rules:
  # RBAC cannot limit create to a name.
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create] }
  - { apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ $name }}], verbs: [get, update] }
---
{{ include "gpubaton.roleBinding" (list $ $component "Role" $name) }}
{{- if eq .Values.scheduler.mode "bundled" }}
{{- /* The cluster keeps these in step with what a kube-scheduler of its version needs. */}}
{{- range list "system:kube-scheduler" "system:volume-scheduler" }}
---
{{ include "gpubaton.roleBinding" (list $ $component "ClusterRole" .) }}
{{- end }}
{{- end }}
{{- end }}
