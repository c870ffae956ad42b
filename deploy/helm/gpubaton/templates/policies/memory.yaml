{{- if and (eq .Values.mode "annotations") .Values.admissionPolicies.enabled .Values.webhook.memoryResource }}
# A quota is charged when a pod is created, and GPUs are chosen later from its annotations.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "gpubaton.clusterMetadata" (list $ "admission" "gpubaton-memory") | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      # A write to a pod's status can change its annotations too.
      - { apiGroups: [''], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, pods/status] }
  matchConditions:
    - name: waits-for-a-shared-gpu
      expression: >-
        !has(object.spec.nodeName) && ({{ include "gpubaton.asksForResource" $ }} ||
        {{ include "gpubaton.asksForResource" $ | replace "gpubaton.io/gpu" "gpubaton.io/memory" }})
  variables:
    - name: after
      expression: 'has(object.metadata.annotations) ? object.metadata.annotations : {}'
    - name: before
      expression: 'oldObject != null && has(oldObject.metadata.annotations) ? oldObject.metadata.annotations : {}'
    - name: changed
      expression: >-
        ['gpubaton.io/share', 'gpubaton.io/memory', 'gpubaton.io/gpus']
        .filter(key, variables.before[?key] != variables.after[?key])
  validations:
    - expression: oldObject == null || size(variables.changed) == 0
      reason: Forbidden
      messageExpression: >-
        'the annotation ' + variables.changed[0] + ' decided what the pod counts for in quotas; leave it as it is, or replace the pod'
    # The extender's placeholders have this label.
    - expression: >-
        oldObject != null || request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:gpubaton-{{ include "gpubaton.binder" $ }}' ||
        object.metadata.?labels[?'app.kubernetes.io/name'].orValue('') != 'gpubaton'
      reason: Forbidden
      message: the webhook skips pods labelled app.kubernetes.io/name=gpubaton, so no quota would count this pod's GPU memory; change the label
---
{{ include "gpubaton.policyBinding" (list $ "gpubaton-memory") }}
{{- end }}
