{{/* How GPUs reach containers. `helm upgrade --reuse-values` may bring no deviceNames or driverDir. */}}

{{/* gpuBy, if the device plugin itself has to hand annotated pods their GPUs. */}}
{{- define "gpubaton.slotRoute" -}}
{{- if has .Values.gpuBy (list "volume-mounts" "device-nodes") }}{{ .Values.gpuBy }}{{ end -}}
{{- end }}

{{- define "gpubaton.driverDir" -}}
{{ .Values.driverDir | default "/home/kubernetes/bin/nvidia" | clean }}
{{- end }}

{{- define "gpubaton.libraryDir" -}}
{{- if and (eq .Values.gpuBy "device-nodes") (eq .Values.daemon.libraryDir "/opt/gpubaton/lib") -}}
{{ printf "%s/gpubaton" (include "gpubaton.driverDir" . | dir) | clean }}
{{- else -}}
{{ .Values.daemon.libraryDir }}
{{- end -}}
{{- end }}

{{/*
The webhook's --qualified-names. A pod with several GPUs would get none from an extender of an earlier release, so it
takes part only where the policy on Bindings keeps it waiting for a newer one, or where bare UUIDs cannot work anyway.
*/}}
{{- define "gpubaton.qualifiedNames" -}}
{{- $names := .Values.deviceNames | default "auto" -}}
{{- if or (ne .Values.gpuBy "env") (eq $names "uuid") -}}
none
{{- else if eq $names "qualified" -}}
all
{{- else if .Values.runtimeClassName -}}
{{ .Values.admissionPolicies.enabled | ternary "all" "single-gpu" }}
{{- else -}}
none
{{- end -}}
{{- end }}

{{/* The daemon's arguments. Without a runtime class, NVIDIA's is the default runtime, which takes bare UUIDs. */}}
{{- define "gpubaton.routeArgs" -}}
{{- $names := .Values.deviceNames | default "auto" }}
{{- if ne $names "auto" }}
- --device-names={{ $names }}
{{- else if not .Values.runtimeClassName }}
- --device-names=uuid
{{- end }}
{{- if has "device-nodes" (list .Values.gpuBy .Values.countedGpuBy) }}
- --driver-dir={{ include "gpubaton.driverDir" . }}
{{- end }}
{{- if ne .Values.mode "dra" }}
{{- with include "gpubaton.slotRoute" . }}
- --slot-gpus-by={{ . }}
{{- end }}
{{- end }}
{{- end }}
