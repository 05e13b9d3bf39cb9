{{/* Sets .Values.derived.gateway if Gateways are served. Without Gateway API's CRDs the release has nothing for them. */}}
{{- define "fairlead.settleGateway" -}}
{{- $c := .Values.controller -}}
{{- $g := $c.gateway -}}
{{- $versions := .Capabilities.APIVersions -}}
{{- $crds := or ($versions.Has "gateway.networking.k8s.io/v1/GatewayClass") ($versions.Has "gateway.networking.k8s.io/v1") -}}
{{- if and $g.enabled (or $crds $g.beforeCrds) (not .Values.rbac.scope) -}}
  {{- $class := default $c.ingressClassResource.name $g.className -}}
  {{- /* Two releases with classes of their own must not take each other's Gateways. */ -}}
  {{- $usual := printf "fairlead.dev/gateway-controller%s" (ternary "" (printf "/%s" $class) (eq $class "fairlead")) -}}
  {{- $makeClass := and $crds $g.createClass (or $g.className $c.ingressClassResource.enabled) -}}
  {{- $_ := set .Values.derived "gateway" (dict "class" $class "makeClass" $makeClass "controller" (default $usual $g.controllerName)) -}}
{{- end -}}
{{- end -}}

{{- define "fairlead.gatewayArgs" -}}
{{- $g := .Values.controller.gateway -}}
{{- $own := printf "%s/%s-gateways" (include "fairlead.namespace" .) (include "fairlead.fullname" .) -}}
{{- $spec := include "fairlead.fieldsIfSet" (list $g.service "type" "externalTrafficPolicy" "ipFamilies" "ipFamilyPolicy" "loadBalancerClass" "loadBalancerSourceRanges") | fromYaml -}}
{{- if kindIs "bool" $g.service.allocateLoadBalancerNodePorts }}{{ $_ := set $spec "allocateLoadBalancerNodePorts" $g.service.allocateLoadBalancerNodePorts }}{{ end -}}
{{- $metadata := dict "labels" (include "fairlead.textMap" $g.service.labels | fromYaml) "annotations" (include "fairlead.textMap" $g.service.annotations | fromYaml) -}}
- {{ printf "--gateway-controller-name=%s" .Values.derived.gateway.controller | quote }}
- --gateway-configmap={{ $own }}
- {{ printf "--gateway-service-template=%s" (toJson (dict "metadata" $metadata "spec" $spec)) | quote }}
{{- if $g.addresses }}
- {{ printf "--gateway-addresses=%s" $g.addresses | quote }}
{{- else }}
- --gateway-pods-service={{ $own }}
{{- end }}
{{- end -}}

{{/* What the controller needs wherever it serves Gateways. */}}
{{- define "fairlead.gatewayRules" -}}
{{- $kinds := list "gateways" "listenersets" "httproutes" "grpcroutes" "tlsroutes" "tcproutes" "udproutes" "backendtlspolicies" -}}
- { apiGroups: [gateway.networking.k8s.io], resources: [{{ join ", " $kinds }}, referencegrants], verbs: [list, watch] }
- { apiGroups: [gateway.networking.k8s.io], resources: [{{ join "/status, " $kinds }}/status], verbs: [patch] }
- { apiGroups: [''], resources: [services], verbs: [get, create, patch, delete] }
- { apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [get, create, patch, delete] }
{{- end -}}

{{- define "fairlead.gatewayClusterRules" -}}
- { apiGroups: [gateway.networking.k8s.io], resources: [gatewayclasses], verbs: [list, watch] }
- { apiGroups: [gateway.networking.k8s.io], resources: [gatewayclasses/status], verbs: [patch] }
- { apiGroups: [''], resources: [namespaces], verbs: [list, watch] }
- apiGroups: [apiextensions.k8s.io]
  resources: [customresourcedefinitions]
  verbs: [get]
  resourceNames:
  {{- range list "gatewayclasses" "gateways" "listenersets" "httproutes" "grpcroutes" "tlsroutes" "tcproutes" "udproutes" "referencegrants" "backendtlspolicies" }}
    - {{ . }}.gateway.networking.k8s.io
  {{- end }}
{{- end -}}

{{- define "fairlead.gatewayOwnRules" -}}
- { apiGroups: [''], resources: [configmaps], verbs: [create] }
- { apiGroups: [''], resources: [configmaps], resourceNames: [{{ include "fairlead.fullname" . }}-gateways], verbs: [update] }
- { apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch] }
{{- end -}}
