{{- if .Values.rbac.create -}}
{{- $scoped := .Values.controller.scope.enabled -}}
{{- if and .Values.rbac.scope (not $scoped) }}{{ fail "rbac.scope needs controller.scope.enabled=true" }}{{ end -}}
{{- $name := include "fairlead.fullname" . -}}
{{- /* Outside its own namespace, a release's name alone is not unique. */ -}}
{{- $unique := printf "%s-%s" $name .Release.Namespace -}}
{{- $serving := include "fairlead.servingRules" . -}}
{{- $classes := "- { apiGroups: [networking.k8s.io], resources: [ingressclasses], verbs: [list, watch] }" -}}

{{- include "fairlead.grant" (dict "root" . "name" $name "namespace" .Release.Namespace "rules" (include "fairlead.ownRules" .)) }}
{{- if not .Values.rbac.scope }}
{{- include "fairlead.grant" (dict "root" . "name" $unique "rules" (ternary $classes (printf "%s\n%s" $classes $serving) $scoped)) }}
{{- end }}
{{- if $scoped }}
{{- range include "fairlead.watchedNamespaces" . | splitList "," | uniq }}
{{- include "fairlead.grant" (dict "root" $ "name" $unique "namespace" . "rules" $serving) }}
{{- end }}
{{- if and .Values.controller.publishService.enabled .Values.controller.publishService.pathOverride }}
{{- $namespace := splitList "/" .Values.controller.publishService.pathOverride | first }}
{{- $services := "- { apiGroups: [''], resources: [services], verbs: [list, watch] }" }}
{{- include "fairlead.grant" (dict "root" . "name" (printf "%s-publish" $unique) "namespace" $namespace "rules" $services) }}
{{- end }}
{{- end }}
{{- end }}
