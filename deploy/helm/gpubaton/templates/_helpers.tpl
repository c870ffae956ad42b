{{/* Names are fixed: a cluster has one gpubaton.io/gpu resource, and so one release. */}}

{{/* Takes a component. */}}
{{- define "gpubaton.selector" -}}
app.kubernetes.io/name: gpubaton
app.kubernetes.io/component: {{ . }}
{{- end }}

{{/* Takes (list $ component name). */}}
{{- define "gpubaton.clusterMetadata" -}}
name: {{ index . 2 }}
labels:
  {{- include "gpubaton.selector" (index . 1) | nindent 2 }}
  app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- end }}

{{/* The same, for an object in the release's namespace. */}}
{{- define "gpubaton.metadata" -}}
namespace: {{ (first .).Release.Namespace | quote }}
{{ include "gpubaton.clusterMetadata" . }}
{{- end }}

{{/* The component that the extender is part of. */}}
{{- define "gpubaton.binder" -}}
{{ eq .Values.scheduler.mode "bundled" | ternary "scheduler" "extender" }}
{{- end }}

{{/* Takes a tag. A values file turns 20260101 into a float, which would print with an exponent. */}}
{{- define "gpubaton.tag" -}}
{{ kindIs "string" . | ternary . (int64 .) }}
{{- end }}

{{/* What the containers of our own image have in common. */}}
{{- define "gpubaton.image" -}}
{{- $repository := required "image.repository is empty, and no image is published; build and push one as docs/install.md shows, and add --set image.repository=REGISTRY/gpubaton" .Values.image.repository -}}
image: {{ printf "%s:%s" $repository (include "gpubaton.tag" .Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "gpubaton.confined" -}}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end }}

{{/* Takes (list port scheme livenessPath). */}}
{{- define "gpubaton.probes" -}}
{{- $target := printf "port: %s, scheme: %s" (index . 0) (index . 1) -}}
startupProbe:
  httpGet: { path: {{ index . 2 }}, {{ $target }} }
  periodSeconds: 2
  timeoutSeconds: 5
  failureThreshold: 90
livenessProbe:
  httpGet: { path: {{ index . 2 }}, {{ $target }} }
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: { path: /readyz, {{ $target }} }
  periodSeconds: 5
  timeoutSeconds: 5
{{- end }}

{{/* Part of every pod's spec. Takes (list $ component itsValues). */}}
{{- define "gpubaton.pod" -}}
{{- $root := first . -}}
{{- $values := last . -}}
serviceAccountName: gpubaton-{{ index . 1 }}
priorityClassName: {{ $root.Values.priorityClassName | default "gpubaton" | quote }}
enableServiceLinks: false
terminationGracePeriodSeconds: 45
nodeSelector:
  {{- merge (dict) ($values.nodeSelector | default dict) (dict "kubernetes.io/os" "linux") | toYaml | nindent 2 }}
{{- with $values.affinity }}
affinity:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $values.tolerations }}
tolerations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $root.Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* The same, for a Deployment. */}}
{{- define "gpubaton.replicatedPod" -}}
{{- $component := index . 1 -}}
{{ include "gpubaton.pod" . }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
topologySpreadConstraints:
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    matchLabelKeys: [pod-template-hash]
    labelSelector:
      matchLabels:
        {{- include "gpubaton.selector" $component | nindent 8 }}
  {{- end }}
{{- end }}

{{/* Takes (list $ component roleKind roleName). */}}
{{- define "gpubaton.roleBinding" -}}
{{- $root := first . -}}
{{- $component := index . 1 -}}
{{- $kind := index . 2 -}}
{{- $role := last . -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- include (eq $kind "Role" | ternary "gpubaton.metadata" "gpubaton.clusterMetadata") (list $root $component (replace "system:" "gpubaton-as-" $role)) | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $role }}
subjects:
  - kind: ServiceAccount
    name: gpubaton-{{ $component }}
    namespace: {{ $root.Release.Namespace | quote }}
{{- end }}

{{/* Not empty if the daemon's pod cannot start on a node without a GPU, and the operator has not chosen nodes. */}}
{{- define "gpubaton.needsGpuLabel" -}}
{{- $needsGpu := or .Values.runtimeClassName (has .Values.gpuBy (list "cdi" "device-nodes")) (ne (toString .Values.daemon.gpus) "all") -}}
{{- if and $needsGpu (not .Values.daemon.nodeSelector) (not .Values.daemon.affinity) }}true{{ end -}}
{{- end }}

{{/* Takes (list $ holder). cert-manager's Secrets have other names, so that switching either way starts afresh. */}}
{{- define "gpubaton.secretName" -}}
gpubaton-{{ last . }}-{{ (first .).Values.certManager.enabled | ternary "cert" "tls" }}
{{- end }}

{{/* CEL: the pod has gpubaton.io/gpu. Unlike an annotation, that cannot be taken off it later. */}}
{{- define "gpubaton.asksForResource" -}}
{{- $test := "(has(%[1]s) && %[1]s.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/gpu' in c.resources.limits))" -}}
{{ printf $test "object.spec.containers" }} || {{ printf $test "object.spec.initContainers" }}
{{- end }}

{{/* Takes (list $ name). */}}
{{- define "gpubaton.policyBinding" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  {{- include "gpubaton.clusterMetadata" (list (first .) "admission" (last .)) | nindent 2 }}
spec:
  policyName: {{ last . }}
  validationActions: [Deny]
{{- end }}

{{/* CEL: the annotations that only the extender's Binding may set, as in src/model/names.ts. */}}
{{- define "gpubaton.bindingAnnotations" -}}
['gpubaton.io/assigned', 'gpubaton.io/assigned-share', 'gpubaton.io/assigned-devices', 'gpubaton.io/assigned-prefix', 'gpubaton.io/assigned-memory', 'gpubaton.io/assigned-working-set']
{{- end }}
