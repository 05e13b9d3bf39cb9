{{- include "fairlead.prepare" . -}}
{{- $c := .Values.controller -}}
{{- $webhook := $c.admissionWebhooks -}}
{{- if $webhook.enabled -}}
{{- if .Values.rbac.scope }}{{ fail "controller.admissionWebhooks needs a ClusterRole to publish its certificate, which rbac.scope forbids" }}{{ end -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: {{ include "fairlead.clusterName" . }}
  labels: {{- include "fairlead.labelsWith" (list . $webhook.labels) | nindent 4 }}
  {{- with $webhook.annotations }}
  annotations: {{- include "fairlead.textMap" . | nindent 4 }}
  {{- end }}
webhooks:
  - name: validate.fairlead.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: {{ $webhook.timeoutSeconds }}
    {{- /* The controller fills in caBundle. */}}
    clientConfig:
      service:
        namespace: {{ include "fairlead.namespace" . | quote }}
        name: {{ include "fairlead.fullname" . }}-admission
        port: {{ $webhook.service.servicePort }}
        path: /validate
    rules:
      - { apiGroups: [networking.k8s.io], apiVersions: [v1], resources: [ingresses], operations: [CREATE, UPDATE] }
      - { apiGroups: [fairlead.dev], apiVersions: [v1alpha1], resources: [tcpservices, routepolicies], operations: [CREATE, UPDATE] }
      {{- if .Values.derived.gateway }}
      - apiGroups: [gateway.networking.k8s.io]
        apiVersions: ['*']
        resources: [gateways, listenersets, httproutes, grpcroutes, tlsroutes, tcproutes, udproutes, backendtlspolicies]
        operations: [CREATE, UPDATE]
      {{- end }}
    {{- include "fairlead.fieldsIfSet" (list $webhook "namespaceSelector" "objectSelector") | nindent 4 }}
---
apiVersion: v1
kind: Service
{{ include "fairlead.metadata" (dict "root" . "suffix" "-admission" "annotations" $webhook.service.annotations) }}
spec:
  selector: {{- include "fairlead.selectorLabels" . | nindent 4 }}
  ports:
    - { name: https-webhook, port: {{ $webhook.service.servicePort }}, targetPort: webhook, appProtocol: https }
---
{{- /* The controller fills it, and so needs no right to create Secrets. */}}
apiVersion: v1
kind: Secret
{{ include "fairlead.metadata" (dict "root" . "suffix" "-admission") }}
type: Opaque
{{- end }}
