{{/* The files of the scheduler's ConfigMap. kube-scheduler's is deploy/kube-scheduler/config.yaml, which explains it. */}}
{{- define "gpubaton.schedulerFiles" -}}
policy.yaml: |
  version: 1
  {{- toYaml .Values.policy | nindent 2 }}
{{- if eq .Values.scheduler.mode "bundled" }}
kube-scheduler.yaml: |
  apiVersion: kubescheduler.config.k8s.io/v1
  kind: KubeSchedulerConfiguration
  leaderElection:
    leaderElect: true
    resourceName: gpubaton-scheduler
    resourceNamespace: {{ .Release.Namespace | quote }}
  profiles:
    - schedulerName: gpubaton-scheduler
      percentageOfNodesToScore: 100
  extenders:
    - urlPrefix: http://127.0.0.1:8888
      filterVerb: filter
      prioritizeVerb: prioritize
      bindVerb: bind
      weight: 10
      nodeCacheCapable: true
      httpTimeout: 30s
      ignorable: false
      managedResources:
        - name: gpubaton.io/gpu
          ignoredByScheduler: false
        - name: gpubaton.io/memory
          ignoredByScheduler: true
{{- end }}
{{- end }}

{{/* Upstream has no image for v1.33.1-eks-1234, v1.33.1-gke.100 or v1.33.1+k3s1. */}}
{{- define "gpubaton.schedulerImage" -}}
{{- $version := semver .Capabilities.KubeVersion.Version -}}
{{- $upstream := printf "v%d.%d.%d" $version.Major $version.Minor $version.Patch -}}
{{ .Values.scheduler.image.repository }}:{{ include "gpubaton.tag" .Values.scheduler.image.tag | default $upstream }}
{{- end }}
