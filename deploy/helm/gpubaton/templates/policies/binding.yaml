{{- if eq .Values.mode "annotations" }}
{{- if .Values.admissionPolicies.enabled }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ "admission" "gpubaton-binding") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - { apiGroups: [''], apiVersions: [v1], operations: [CREATE], resources: [pods/binding, bindings] }
  matchConditions:
    - name: annotated
      expression: has(object.metadata.annotations)
  variables:
    - name: byExtender
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:gpubaton-{{ include "gpubaton.binder" $ }}'
  validations:
    - expression: >-
        variables.byExtender ||
        !{{ include "gpubaton.bindingAnnotations" $ }}
        .exists(key, key in object.metadata.annotations)
      reason: Forbidden
      message: only gpubaton's extender assigns shared GPUs; leave gpubaton.io/assigned and the assigned-* annotations out of the Binding
    {{- if eq (include "gpubaton.qualifiedNames" $) "all" }}
    # A pod with several GPUs reads them from assigned-devices, which an extender of an earlier release does not write.
    - expression: >-
        !('gpubaton.io/assigned' in object.metadata.annotations) ||
        !object.metadata.annotations['gpubaton.io/assigned'].contains(',') ||
        'gpubaton.io/assigned-devices' in object.metadata.annotations
      reason: Forbidden
      message: a pod with several GPUs needs gpubaton.io/assigned-devices in its Binding; it waits until the extender is upgraded
    {{- end }}
    {{- if eq .Values.gpuBy "cdi" }}
    # A Binding does not show whether its pod opted in, so other schedulers that use these have to be named.
    - expression: >-
        variables.byExtender || request.userInfo.username in {{ .Values.admissionPolicies.cdiBinders | default list | toJson }} ||
        !object.metadata.annotations.exists(key, key.startsWith('nvidia.cdi.k8s.io/'))
      reason: Forbidden
      message: only gpubaton's extender assigns GPUs by nvidia.cdi.k8s.io annotations; add other schedulers to the chart's admissionPolicies.cdiBinders
    {{- end }}
---
{{ include "gpubaton.policyBinding" (list $ "gpubaton-binding") }}
{{- end }}
{{- end }}
