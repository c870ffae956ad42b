{{/*
The metadata of a test hook. Takes (list $ metadataTemplate weight deletePolicy).
Every hook has the pod's name, since `helm test --logs` of older Helms takes each one for a pod.
*/}}
{{- define "gpubaton.testMetadata" -}}
{{ include (index . 1) (list (first .) "test" "gpubaton-test") }}
annotations:
  helm.sh/hook: test
  helm.sh/hook-weight: {{ index . 2 | quote }}
  helm.sh/hook-delete-policy: {{ last . }}
{{- end }}
