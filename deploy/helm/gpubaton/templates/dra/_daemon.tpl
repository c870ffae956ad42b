{{/* The daemon's arguments in DRA mode. */}}
{{- define "gpubaton.draArgs" -}}
{{- if semverCompare "<1.34.0-0" .Capabilities.KubeVersion.Version }}
{{- fail (printf "mode=dra needs Kubernetes 1.34 or later, and this is %s; set mode=annotations" .Capabilities.KubeVersion.Version) }}
{{- end }}
{{- if or .Values.nvshare.enabled .Values.timeSlicing.configMap }}
{{- fail "with mode=dra, nvshare.enabled or timeSlicing.configMap would offer each GPU twice; leave them out, and see dra.extendedResourceName" }}
{{- end }}
- --dra
- --dra-gpu-by={{ eq .Values.dra.gpuBy "cdi" | ternary (include "gpubaton.slotRoute" .) "" | default .Values.dra.gpuBy }}
{{- with .Values.runtimeClassName }}
- --runtime-class={{ . }}
{{- end }}
- --dra-replicas={{ .Values.policy.maxTenantsPerGpu }}
- --max-oversubscription={{ .Values.policy.maxOversubscription }}
- --max-activity={{ .Values.dra.maxActivity }}
{{- end }}
