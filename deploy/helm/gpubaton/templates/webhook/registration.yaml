{{- if eq .Values.mode "annotations" }}
{{- /* As in src/webhook/registration.ts. */}}
{{- $annotations := "object.metadata.annotations" }}
{{- $limit := "(has(%[1]s) && %[1]s.exists(c, has(c.resources) && has(c.resources.limits) && 'gpubaton.io/memory' in c.resources.limits && c.resources.limits['gpubaton.io/memory'] != '0'))" }}
{{- $asksForMemory := printf "%s || %s" (printf $limit "object.spec.containers") (printf $limit "object.spec.initContainers") }}
{{- $optsIn := printf "has(%[1]s) && 'gpubaton.io/share' in %[1]s ? %[1]s['gpubaton.io/share'].trim().lowerAscii() != 'false' : (has(%[1]s) && 'gpubaton.io/memory' in %[1]s) || %[2]s" $annotations $asksForMemory | printf "(%s)" }}
{{- $mentions := printf "(has(%[1]s) && %[1]s.exists(key, key.startsWith('gpubaton.io/') && key != 'gpubaton.io/share'))" $annotations }}
{{- $others := printf "!(%s) && (%s || %s || %s)" $optsIn $mentions $asksForMemory (include "gpubaton.asksForResource" $) }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ "webhook" "gpubaton") | nindent 2 }}
  {{- if .Values.certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/gpubaton-webhook
  {{- end }}
# No caBundle: it is filled in later, and an upgrade leaves alone what the chart never sets.
webhooks:
  {{- range list (list "adopted" "Fail" 10 (include "gpubaton.asksAnotherSystem" $)) (list "opted-in" "Fail" 10 $optsIn) (list "not-opted-in" "Ignore" 3 $others) (list "resized" "Fail" 10 (replace "object." "oldObject." $optsIn)) }}
  - name: {{ first . }}.gpubaton.io
    clientConfig:
      service:
        namespace: {{ $.Release.Namespace | quote }}
        name: gpubaton-webhook
        port: 443
        path: {{ eq (first .) "adopted" | ternary "/adopt" "/mutate" }}
    {{- if eq (first .) "adopted" }}
    namespaceSelector:
      matchLabels: { gpubaton.io/adopt: 'true' }
    {{- end }}
    rules:
      {{- if eq (first .) "resized" }}
      - { operations: [UPDATE], apiGroups: [''], apiVersions: [v1], resources: [pods/resize], scope: Namespaced }
      {{- else }}
      - { operations: [CREATE], apiGroups: [''], apiVersions: [v1], resources: [pods], scope: Namespaced }
      {{- end }}
    # Our own pods start without the webhook, whatever annotations something gives them.
    objectSelector:
      matchExpressions:
        - { key: app.kubernetes.io/name, operator: NotIn, values: [gpubaton] }
    matchConditions:
      - name: {{ first . }}
        expression: {{ last . | quote }}
    failurePolicy: {{ index . 1 }}
    timeoutSeconds: {{ index . 2 }}
    reinvocationPolicy: IfNeeded
    sideEffects: None
    admissionReviewVersions: [v1]
  {{- end }}
{{- end }}
