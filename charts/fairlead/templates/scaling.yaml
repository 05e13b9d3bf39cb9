{{- include "fairlead.prepare" . -}}
{{- $c := .Values.controller -}}
{{- $keda := $c.keda -}}
{{- if and $keda.enabled $c.autoscaling.enabled }}{{ fail "controller.keda and controller.autoscaling would both set the number of replicas; enable only one" }}{{ end -}}
{{- if eq $c.kind "Deployment" -}}
{{- $least := ternary $c.autoscaling.minReplicas (ternary $keda.minReplicas $c.replicaCount $keda.enabled) $c.autoscaling.enabled -}}
{{- include "fairlead.scaling" (dict "root" . "values" $c "suffix" "" "least" $least "selector" (include "fairlead.selectorLabels" .)) }}
{{- if $keda.enabled }}
---
apiVersion: {{ $keda.apiVersion }}
kind: ScaledObject
{{ include "fairlead.metadata" (dict "root" . "annotations" $keda.scaledObject.annotations) }}
spec:
  scaleTargetRef: { name: {{ include "fairlead.fullname" . }} }
  minReplicaCount: {{ $keda.minReplicas }}
  maxReplicaCount: {{ $keda.maxReplicas }}
  {{- pick $keda "pollingInterval" "cooldownPeriod" "triggers" | toYaml | nindent 2 }}
  {{- with $keda.fallback }}
  fallback: {{ merge (dict) . (dict "failureThreshold" 3 "replicas" $keda.maxReplicas) | toJson }}
  {{- end }}
  advanced:
    restoreToOriginalReplicaCount: {{ $keda.restoreToOriginalReplicaCount }}
    {{- with $keda.behavior }}
    horizontalPodAutoscalerConfig: { behavior: {{ toJson . }} }
    {{- end }}
{{- end }}
{{- end }}
