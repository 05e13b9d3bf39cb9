{{/*
The PodDisruptionBudget and HorizontalPodAutoscaler of a Deployment. Takes root, its values, the suffix of its name,
its selector, and the least number of its replicas.
*/}}
{{- define "fairlead.scaling" -}}
{{- $own := .values -}}
{{- if gt (int .least) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "fairlead.metadata" (dict "root" .root "suffix" .suffix) }}
spec:
  {{- if ne (toString $own.maxUnavailable) "" }}
  maxUnavailable: {{ $own.maxUnavailable }}
  {{- else }}
  minAvailable: {{ $own.minAvailable }}
  {{- end }}
  {{- include "fairlead.fieldsIfSet" (list $own "unhealthyPodEvictionPolicy") | nindent 2 }}
  selector:
    matchLabels: {{- .selector | nindent 6 }}
{{- end }}
{{- if $own.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
{{ include "fairlead.metadata" (dict "root" .root "suffix" .suffix "annotations" $own.autoscaling.annotations) }}
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: {{ include "fairlead.suffixed" (list .root .suffix) }} }
  {{- include "fairlead.fieldsIfSet" (list $own.autoscaling "minReplicas" "maxReplicas" "behavior") | nindent 2 }}
  metrics:
    {{- range $name, $target := dict "cpu" $own.autoscaling.targetCPUUtilizationPercentage "memory" $own.autoscaling.targetMemoryUtilizationPercentage }}
    {{- if $target }}
    - type: Resource
      resource:
        name: {{ $name }}
        target: { type: Utilization, averageUtilization: {{ $target }} }
    {{- end }}
    {{- end }}
    {{- with $own.autoscalingTemplate }}{{ toYaml . | nindent 4 }}{{ end }}
{{- end }}
{{- end -}}
