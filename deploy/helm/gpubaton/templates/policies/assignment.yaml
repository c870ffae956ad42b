{{- if eq .Values.mode "annotations" }}
{{- if .Values.admissionPolicies.enabled }}
# A Binding's annotations reach the pod without passing here, so this needs no exception for the extender.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ "admission" "gpubaton-assignment") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      # A write to a pod's status can change its annotations too.
      - { apiGroups: [''], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, pods/status] }
  matchConditions:
    - name: shares-or-claims-to
      expression: >-
        {{ include "gpubaton.asksForResource" $ }} ||
        [object, oldObject].exists(pod, pod != null && has(pod.metadata.annotations) &&
        {{ include "gpubaton.bindingAnnotations" $ }}
        .exists(key, key in pod.metadata.annotations))
  variables:
    - name: after
      expression: 'has(object.metadata.annotations) ? object.metadata.annotations : {}'
    - name: before
      expression: 'oldObject != null && has(oldObject.metadata.annotations) ? oldObject.metadata.annotations : {}'
    - name: changed
      expression: >-
        (variables.after.filter(key, !(key in variables.before) || variables.before[key] != variables.after[key]) +
        variables.before.filter(key, !(key in variables.after)))
        .filter(key, key in {{ include "gpubaton.bindingAnnotations" $ }} ||
        key.startsWith('nvidia.cdi.k8s.io/'))
  validations:
    - expression: size(variables.changed) == 0
      reason: Forbidden
      messageExpression: >-
        'the annotation ' + variables.changed[0] + ' is written only when gpubaton binds the pod; ' +
        (oldObject == null ? 'leave it out' : 'leave it as it is, or replace the pod')
---
{{ include "gpubaton.policyBinding" (list $ "gpubaton-assignment") }}
{{- end }}
{{- end }}
