{{- include "fairlead.prepare" . -}}
{{- with .Values.derived.gateway }}
{{- if .makeClass }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata:
  name: {{ quote .class }}
  labels: {{- include "fairlead.labels" $ | nindent 4 }}
spec:
  controllerName: {{ quote .controller }}
{{- end }}
{{- if not $.Values.controller.gateway.addresses }}
---
{{- /* The leader copies its endpoints into the EndpointSlices of each Gateway's Service. */}}
apiVersion: v1
kind: Service
{{ include "fairlead.metadata" (dict "root" $ "suffix" "-gateways") }}
spec:
  clusterIP: None
  ipFamilyPolicy: PreferDualStack
  selector: {{- include "fairlead.selectorLabels" $ | nindent 4 }}
{{- end }}
{{- end }}
