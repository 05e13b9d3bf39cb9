{{- include "fairlead.prepare" . -}}
{{- if .Values.controller.sharedRateLimits.enabled -}}
apiVersion: v1
kind: Service
{{ include "fairlead.metadata" (dict "root" . "suffix" "-peers") }}
spec:
  clusterIP: None
  {{- /* A replica learns the counts before it takes traffic. */}}
  publishNotReadyAddresses: true
  selector: {{- include "fairlead.selectorLabels" . | nindent 4 }}
  ports:
    - { name: peers, port: {{ .Values.controller.containerPort.peers }}, targetPort: peers }
{{- end }}
