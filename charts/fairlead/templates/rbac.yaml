{{- include "fairlead.prepare" . -}}
{{- if .Values.rbac.create -}}
{{- $scoped := .Values.controller.scope.enabled -}}
{{- if and .Values.rbac.scope (not $scoped) }}{{ fail "rbac.scope needs controller.scope.enabled=true" }}{{ end -}}
{{- $name := include "fairlead.fullname" . -}}
{{- $unique := include "fairlead.clusterName" . -}}
{{- $serving := include "fairlead.servingRules" . -}}
{{- $clusterWide := include "fairlead.clusterRules" . -}}

{{- include "fairlead.grant" (dict "root" . "name" $name "namespace" (include "fairlead.namespace" .) "rules" (include "fairlead.ownRules" .)) }}
{{- if not .Values.rbac.scope }}
{{- include "fairlead.grant" (dict "root" . "name" $unique "rules" (ternary $clusterWide (printf "%s\n%s" $clusterWide $serving) $scoped)) }}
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
