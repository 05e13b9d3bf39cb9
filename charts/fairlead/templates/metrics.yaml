{{- include "fairlead.prepare" . -}}
{{- $m := .Values.controller.metrics -}}
{{- $component := dict "app.kubernetes.io/component" "metrics" -}}
{{- $monitor := $m.serviceMonitor -}}
{{- if or (and $m.enabled $m.service.enabled) $monitor.enabled -}}
apiVersion: v1
kind: Service
{{ include "fairlead.metadata" (dict "root" . "suffix" "-metrics" "labels" (merge (dict) $component $m.service.labels) "annotations" $m.service.annotations) }}
spec:
  {{- include "fairlead.fieldsIfSet" (list $m.service "type" "clusterIP" "externalIPs" "externalTrafficPolicy" "loadBalancerIP" "loadBalancerSourceRanges") | nindent 2 }}
  selector: {{- include "fairlead.selectorLabels" . | nindent 4 }}
  ports:
    - name: {{ $m.portName }}
      port: {{ default .Values.controller.containerPort.health $m.service.servicePort }}
      targetPort: health
      {{- if and $m.service.nodePort (ne $m.service.type "ClusterIP") }}
      nodePort: {{ $m.service.nodePort }}
      {{- end }}
    - { name: proxy, port: {{ .Values.controller.containerPort.stats }}, targetPort: stats }
{{- end }}
{{- if $monitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "fairlead.metadata" (dict "root" . "namespace" $monitor.namespace "labels" $monitor.additionalLabels "annotations" $monitor.annotations) }}
spec:
  namespaceSelector: {{ default (dict "matchNames" (list (include "fairlead.namespace" .))) $monitor.namespaceSelector | toJson }}
  selector:
    matchLabels:
      {{- include "fairlead.selectorLabels" . | nindent 6 }}
      {{- toYaml $component | nindent 6 }}
  {{- include "fairlead.fieldsIfSet" (list $monitor "jobLabel" "targetLabels" "labelLimit" "labelNameLengthLimit" "labelValueLengthLimit" "sampleLimit" "targetLimit") | nindent 2 }}
  endpoints:
    {{- range list $m.portName "proxy" }}
    - port: {{ . }}
      interval: {{ $monitor.scrapeInterval }}
      {{- include "fairlead.fieldsIfSet" (list $monitor "honorLabels" "scrapeTimeout" "relabelings" "metricRelabelings") | nindent 6 }}
    {{- end }}
{{- end }}
{{- with $m.prometheusRule }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "fairlead.metadata" (dict "root" $ "namespace" .namespace "labels" .additionalLabels "annotations" .annotations) }}
spec:
  groups:
    - name: {{ include "fairlead.name" $ }}
      rules: {{- toYaml .rules | nindent 8 }}
{{- end }}
{{- end }}
{{- if $m.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "fairlead.metadata" (dict "root" . "suffix" "-dashboard" "labels" $m.dashboard.labels) }}
data:
  fairlead.json: {{ .Files.Get "dashboards/fairlead.json" | quote }}
{{- end }}
