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
{{- if .Values.udp }}
{{- if eq .Values.proxy.engine "haproxy" }}{{ fail "udp cannot be honoured: HAProxy does not forward UDP; leave proxy.engine at fairlead" }}{{ end }}
---
apiVersion: v1
kind: ConfigMap
{{ include "fairlead.metadata" (dict "root" . "suffix" "-udp" "annotations" $c.udp.annotations) }}
data: {{- include "fairlead.textMap" .Values.udp | nindent 2 }}
{{- end }}
