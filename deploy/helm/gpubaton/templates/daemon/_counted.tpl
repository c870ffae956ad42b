{{/* The daemon's arguments for counted resources. */}}
{{- define "gpubaton.countedArgs" -}}
{{- $slicing := .Values.timeSlicing }}
{{- if .Values.nvshare.enabled }}
- --nvshare-resource
{{- end }}
{{- if $slicing.configMap }}
{{- if ne (toString .Values.daemon.gpus) "all" }}
{{- fail "with timeSlicing.configMap the daemon offers nvidia.com/gpu itself, so it cannot take any from NVIDIA's plugin; set daemon.gpus=all" }}
{{- end }}
- --time-slicing-config=/etc/gpubaton/time-slicing
{{- with $slicing.default }}
- --time-slicing-default={{ . }}
{{- end }}
{{- if not $slicing.labels }}
- --no-time-slicing-labels
{{- end }}
{{- else if $slicing.default }}
{{- fail "timeSlicing.default names an entry of a ConfigMap; name that in timeSlicing.configMap" }}
{{- end }}
{{- if or .Values.nvshare.enabled $slicing.configMap }}
{{- with .Values.countedGpuBy | default (ternary "" .Values.gpuBy (eq .Values.gpuBy "env")) }}
- --counted-gpu-by={{ . }}
{{- end }}
{{- end }}
{{- with $slicing.length }}
- --time-slice={{ . }}
{{- end }}
{{- range .Values.withoutLibrary }}
{{- $isNvshare := eq . "nvshare.com/gpu" }}
{{- if not (ternary $.Values.nvshare.enabled $slicing.configMap $isNvshare) }}
{{- fail (printf "withoutLibrary has %s, which is not offered; set %s, or leave it out" . (ternary "nvshare.enabled" "timeSlicing.configMap" $isNvshare)) }}
{{- end }}
- --without-library={{ . }}
{{- end }}
{{- end }}
