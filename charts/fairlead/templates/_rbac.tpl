{{/* What the controller needs wherever it serves Ingresses. */}}
{{- define "fairlead.servingRules" -}}
- { apiGroups: [''], resources: [services, endpoints], verbs: [list, watch] }
- { apiGroups: [''], resources: [secrets, configmaps], verbs: [get, list, watch] }
- { apiGroups: [''], resources: [events], verbs: [create, patch] }
- { apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch] }
- { apiGroups: [networking.k8s.io], resources: [ingresses], verbs: [list, watch] }
- { apiGroups: [networking.k8s.io], resources: [ingresses/status], verbs: [patch] }
- { apiGroups: [fairlead.dev], resources: [tcpservices, routepolicies], verbs: [list, watch] }
- { apiGroups: [fairlead.dev], resources: [tcpservices/status, routepolicies/status], verbs: [patch] }
{{- if .Values.derived.gateway }}{{ include "fairlead.gatewayRules" . | nindent 0 }}{{ end }}
{{- if .Values.rbac.writeSecrets }}
- { apiGroups: [''], resources: [secrets], verbs: [create, update] }
{{- end }}
{{- end -}}

{{/* What it needs of the objects that are in no namespace. */}}
{{- define "fairlead.clusterRules" -}}
{{- $c := .Values.controller -}}
- { apiGroups: [networking.k8s.io], resources: [ingressclasses], verbs: [list, watch] }
{{- if and $c.scope.namespaceSelector (not $c.scope.enabled) }}
- { apiGroups: [''], resources: [namespaces], verbs: [list, watch] }
{{- end }}
- { apiGroups: [''], resources: [nodes], verbs: [get] }
{{- if .Values.derived.gateway }}{{ include "fairlead.gatewayClusterRules" . | nindent 0 }}{{ end }}
{{- if $c.admissionWebhooks.enabled }}
- apiGroups: [admissionregistration.k8s.io]
  resources: [validatingwebhookconfigurations]
  resourceNames: [{{ include "fairlead.clusterName" . }}]
  verbs: [list, watch, update]
{{- end }}
{{- end -}}

{{/* What it needs in its own namespace. */}}
{{- define "fairlead.ownRules" -}}
- { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create] }
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ quote .Values.derived.lease }}]
  verbs: [get, update]
{{- if .Values.derived.gateway }}{{ include "fairlead.gatewayOwnRules" . | nindent 0 }}{{ end }}
{{- if .Values.derived.publishNodes }}
- { apiGroups: [''], resources: [pods], verbs: [list, watch] }
{{- end }}
{{- if .Values.controller.admissionWebhooks.enabled }}
- apiGroups: ['']
  resources: [secrets]
  resourceNames: [{{ include "fairlead.fullname" . }}-admission]
  verbs: [list, watch, patch]
{{- end }}
{{- if .Values.controller.scope.enabled }}
- { apiGroups: [''], resources: [services], verbs: [list, watch] }
- { apiGroups: [''], resources: [secrets, configmaps], verbs: [get, list, watch] }
- { apiGroups: [''], resources: [events], verbs: [create, patch] }
{{- if .Values.controller.sharedRateLimits.enabled }}
- { apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch] }
{{- end }}
{{- if .Values.rbac.writeSecrets }}
- { apiGroups: [''], resources: [secrets], verbs: [create] }
{{- end }}
{{- end }}
{{- end -}}

{{/* A role and its binding. Takes root, name, rules, and a namespace unless the role is cluster-wide. */}}
{{- define "fairlead.grant" -}}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) -}}
{{- range $suffix := list "" "Binding" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}{{ $suffix }}
metadata:
  name: {{ $.name }}
  {{- with $.namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "fairlead.labels" $.root | nindent 4 }}
{{- if $suffix }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $.name }} }
subjects:
  - kind: ServiceAccount
    name: {{ include "fairlead.serviceAccountName" $.root }}
    namespace: {{ include "fairlead.namespace" $.root | quote }}
{{- else }}
rules: {{- trim $.rules | nindent 2 }}
{{- end }}
{{- end }}
{{- end -}}
