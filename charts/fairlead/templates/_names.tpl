{{- define "fairlead.name" -}}
{{- default .Chart.Name .Values.nameOverride | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* Short enough to take a suffix such as -dashboard. */}}
{{- define "fairlead.fullname" -}}
{{- $name := include "fairlead.name" . -}}
{{- $joined := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{- default $joined .Values.fullnameOverride | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{/* Takes root and a suffix. */}}
{{- define "fairlead.suffixed" -}}
{{- printf "%s%s" (include "fairlead.fullname" (first .)) (last .) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "fairlead.defaultBackend.fullname" -}}
{{- include "fairlead.suffixed" (list . (printf "-%s" .Values.defaultBackend.name)) -}}
{{- end -}}

{{- define "fairlead.namespace" -}}
{{- default .Release.Namespace .Values.namespaceOverride -}}
{{- end -}}

{{/* Outside its own namespace, a release's name alone is not unique. */}}
{{- define "fairlead.clusterName" -}}
{{- include "fairlead.fullname" . }}-{{ include "fairlead.namespace" . -}}
{{- end -}}

{{- define "fairlead.serviceAccountName" -}}
{{- default (ternary (include "fairlead.fullname" .) "default" .Values.serviceAccount.create) .Values.serviceAccount.name -}}
{{- end -}}

{{- define "fairlead.selectorLabels" -}}
app.kubernetes.io/name: {{ include "fairlead.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Takes root and any number of maps with more labels, of which the later ones win. */}}
{{- define "fairlead.labelsWith" -}}
{{- $root := first . -}}
{{- $labels := include "fairlead.selectorLabels" $root | fromYaml -}}
{{- $_ := set $labels "app.kubernetes.io/version" $root.Chart.AppVersion -}}
{{- $_ = set $labels "app.kubernetes.io/managed-by" $root.Release.Service -}}
{{- $_ = set $labels "helm.sh/chart" (printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_") -}}
{{- range prepend (rest .) $root.Values.commonLabels }}{{ range $name, $value := . }}{{ $_ = set $labels $name $value }}{{ end }}{{ end -}}
{{- include "fairlead.textMap" $labels -}}
{{- end -}}

{{- define "fairlead.labels" -}}
{{- include "fairlead.labelsWith" (list .) -}}
{{- end -}}

{{/* Takes root, and optionally name or suffix, namespace, labels and annotations. */}}
{{- define "fairlead.metadata" -}}
metadata:
  name: {{ default (include "fairlead.suffixed" (list .root (default "" .suffix))) .name }}
  namespace: {{ default (include "fairlead.namespace" .root) .namespace | quote }}
  labels: {{- include "fairlead.labelsWith" (list .root .labels) | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- include "fairlead.textMap" . | nindent 4 }}
  {{- end }}
{{- end -}}

{{- define "fairlead.image" -}}
{{- with .Values.controller.image -}}
{{ .repository }}:{{ default $.Chart.AppVersion .tag }}{{ with .digest }}@{{ . }}{{ end }}
{{- end -}}
{{- end -}}

{{- define "fairlead.watchedNamespaces" -}}
{{- default "$(POD_NAMESPACE)" .Values.controller.scope.namespace | nospace | replace "$(POD_NAMESPACE)" (include "fairlead.namespace" .) -}}
{{- end -}}
