{{- if and (eq .Values.mode "annotations") .Values.scheduler.placeholders }}
{{- $component := include "gpubaton.binder" $ }}
{{- $name := "gpubaton-placeholder" }}
# It owns the placeholder pods, so the garbage collector deletes them when it goes.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ "priority" $name) | nindent 2 }}
value: 0
preemptionPolicy: Never
description: For the pods that ask a node autoscaler for another GPU node. They never run.
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ $component $name) | nindent 2 }}
rules:
  - { apiGroups: [scheduling.k8s.io], resources: [priorityclasses], resourceNames: [{{ $name }}], verbs: [get] }
---
{{ include "gpubaton.roleBinding" (list $ $component "ClusterRole" $name) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "gpubaton.metadata" (list $ $component $name) | nindent 2 }}
rules:
  - { apiGroups: [''], resources: [pods], verbs: [create, delete] }
---
{{ include "gpubaton.roleBinding" (list $ $component "Role" $name) }}
{{- end }}
