{{- include "fairlead.prepare" . -}}
{{- $c := .Values.controller -}}
{{- $namespace := include "fairlead.namespace" . -}}
{{- $config := dict -}}
{{- range $key, $headers := dict "add-headers" $c.addHeaders "proxy-set-headers" $c.proxySetHeaders }}
{{- if $headers }}
{{- $suffix := printf "-%s" $key }}
{{- $_ := set $config $key (printf "%s/%s" $namespace (include "fairlead.suffixed" (list $ $suffix))) }}
---
apiVersion: v1
kind: ConfigMap
{{ include "fairlead.metadata" (dict "root" $ "suffix" $suffix) }}
data: {{- include "fairlead.textMap" $headers | nindent 2 }}
{{- end }}
{{- end }}
{{- if .Values.defaultBackend.enabled }}
{{- $_ := set $config "default-backend" (printf "%s/%s" $namespace (include "fairlead.defaultBackend.fullname" .)) }}
{{- end }}
---
{{- /* `helm template` and the tools built on it never show NOTES.txt. */}}
{{- range .Values.derived.notes }}
# Note: {{ . }}
{{- end }}
apiVersion: v1
kind: ConfigMap
{{ include "fairlead.metadata" (dict "root" . "annotations" $c.configAnnotations) }}
data: {{- include "fairlead.textMap" (mergeOverwrite $config $c.config) | nindent 2 }}
---
apiVersion: v1
kind: ConfigMap
{{ include "fairlead.metadata" (dict "root" . "suffix" "-tcp" "annotations" $c.tcp.annotations) }}
data: {{- include "fairlead.textMap" .Values.tcp | nindent 2 }}
