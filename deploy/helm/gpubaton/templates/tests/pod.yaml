{{- /* The pod stays until the next test, so that its report can be read. It may run wherever the webhook or the daemon may. */}}
{{- $tolerations := concat (.Values.webhook.tolerations | default list) (.Values.daemon.tolerations | default list) | uniq }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "gpubaton.testMetadata" (list $ "gpubaton.metadata" 0 "before-hook-creation") | nindent 2 }}
spec:
  restartPolicy: Never
  activeDeadlineSeconds: 600
  serviceAccountName: gpubaton-test
  enableServiceLinks: false
  # The command needs this long, at most, to remove the probe's pod.
  terminationGracePeriodSeconds: 45
  nodeSelector:
    kubernetes.io/os: linux
  {{- with $tolerations }}
  tolerations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .Values.imagePullSecrets }}
  imagePullSecrets:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    seccompProfile:
      type: RuntimeDefault
  containers:
    - name: doctor
      {{- include "gpubaton.image" $ | nindent 6 }}
      args:
        - doctor
        - --probe
        - --gpubaton-namespace={{ .Release.Namespace }}
        - --namespace={{ .Release.Namespace }}
      {{- include "gpubaton.confined" $ | nindent 6 }}
      resources:
        requests: { cpu: 100m, memory: 128Mi }
        limits: { memory: 1Gi }
