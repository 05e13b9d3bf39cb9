{{- include "fairlead.prepare" . -}}
{{- $class := .Values.controller.ingressClassResource -}}
{{- range $name := ternary (prepend $class.aliases $class.name | uniq) (list) $class.enabled }}
{{- $default := dict "ingressclass.kubernetes.io/is-default-class" (and $class.default (eq $name $class.name)) }}
---
apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata:
  name: {{ quote $name }}
  labels: {{- include "fairlead.labels" $ | nindent 4 }}
  annotations: {{- include "fairlead.textMap" (mergeOverwrite $default $class.annotations) | nindent 4 }}
spec:
  controller: fairlead.dev/ingress-controller
  {{- include "fairlead.fieldsIfSet" (list $class "parameters") | nindent 2 }}
{{- end }}
