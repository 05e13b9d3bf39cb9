{{/* Notes or refuses the values that files/ingress-nginx.yaml lists. */}}
{{- define "fairlead.nginxTable" -}}
{{- $table := .Files.Get "files/ingress-nginx.yaml" | fromYaml -}}
{{- range list .Values.controller .Values.controller.tcp .Values.controller.udp -}}
  {{- if eq (toString .configMapNamespace) (include "fairlead.namespace" $) }}{{ $_ := unset . "configMapNamespace" }}{{ end -}}
{{- end -}}
{{- range $fate := list "refused" "noted" -}}
  {{- range $row := get $table $fate -}}
    {{- $given := list -}}
    {{- range $path := $row.values -}}
      {{- $value := $.Values -}}
      {{- range splitList "." $path -}}
        {{- if hasPrefix "map" (kindOf $value) }}{{ $value = index $value . | default (ternary false "" (kindIs "bool" (index $value .))) }}{{ else }}{{ $value = "" }}{{ end -}}
      {{- end -}}
      {{- if or $value (and (kindIs "bool" $value) (eq $fate "noted")) }}{{ $given = append $given $path }}{{ end -}}
    {{- end -}}
    {{- if and $given (eq $fate "refused") }}{{ fail (printf "%s cannot be honoured: %s" (first $given) $row.why) }}{{ end -}}
    {{- with $given -}}
      {{- include "fairlead.note" (list $ (printf "%s %s no effect: %s." (join ", " .) (ternary "has" "have" (eq (len .) 1)) $row.why)) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/*
Takes root and a text. ingress-nginx's chart lets some values be templates. Braces that name nothing of Helm's
are left alone, since a setting may hold them.
*/}}
{{- define "fairlead.expand" -}}
{{- $text := last . -}}
{{- if regexMatch `\{\{[^}]*(\.(Release|Values|Chart|Capabilities)\b|(include|template) ")` $text -}}
  {{- $text = regexReplaceAll `(include|template) "ingress-nginx\.(controller\.)?` $text `${1} "fairlead.` -}}
  {{- tpl $text (first .) -}}
{{- else }}{{ $text }}{{ end -}}
{{- end -}}

{{/* Turns the values that mean something else here into our own. */}}
{{- define "fairlead.nginxValues" -}}
{{- $c := .Values.controller -}}
{{- range $map := list $c.config $c.service.annotations $c.service.internal.annotations -}}
  {{- range $name, $value := $map -}}
    {{- $_ := set $map $name (include "fairlead.expand" (list $ (include "fairlead.text" $value))) -}}
  {{- end -}}
{{- end -}}
{{- if not (kindIs "invalid" .Values.revisionHistoryLimit) }}{{ $_ := set $c "revisionHistoryLimit" .Values.revisionHistoryLimit }}{{ end -}}
{{- with $c.metrics.port }}{{ $_ := set $c.containerPort "health" (int .) }}{{ end -}}

{{- if hasKey $c "allowSnippetAnnotations" -}}
  {{- $_ := merge $c.config (dict "allow-snippet-annotations" (toString $c.allowSnippetAnnotations)) -}}
  {{- include "fairlead.note" (list . "controller.allowSnippetAnnotations is passed on as allow-snippet-annotations. Snippets are translated and never run; `fairlead check` says what becomes of each.") -}}
{{- end -}}

{{- $classes := concat (list $c.ingressClassResource.name) $c.ingressClassResource.aliases -}}
{{- if and $c.ingressClass (not (has $c.ingressClass $classes)) -}}
  {{- /* A second controller's values often keep this default, and it must not take the first one's Ingresses. */ -}}
  {{- if and (eq $c.ingressClass "nginx") (ne $c.ingressClassResource.name "fairlead") -}}
    {{- include "fairlead.note" (list . "controller.ingressClass has no effect while it is nginx and the IngressClass has another name. To serve that class too, list it in controller.extraIngressClasses.") -}}
  {{- else -}}
    {{- $classes = append $classes $c.ingressClass -}}
    {{- include "fairlead.note" (list . (printf "controller.ingressClass adds the class %s, whether an Ingress names it in the old annotation or in ingressClassName." $c.ingressClass)) -}}
  {{- end -}}
{{- end -}}
{{- $_ := set .Values.derived "classes" (concat $classes $c.extraIngressClasses $c.statusClasses | uniq) -}}

{{- if eq (toString $c.admissionWebhooks.failurePolicy) "Fail" -}}
  {{- include "fairlead.note" (list . "controller.admissionWebhooks.failurePolicy is always Ignore: a webhook that is down blocks no write, and a bad object harms only its own routes.") -}}
{{- end -}}
{{- if regexMatch "wait-shutdown|nginx" (toJson $c.lifecycle.preStop) -}}
  {{- $_ := unset $c.lifecycle "preStop" -}}
  {{- include "fairlead.note" (list . "controller.lifecycle.preStop has no effect, because it calls a program of ingress-nginx's. Pods drain by themselves, after controller.shutdownDelaySeconds.") -}}
{{- end -}}
{{- range $name := list "startupProbe" "readinessProbe" "livenessProbe" -}}
  {{- if pick (get $c $name) "httpGet" "tcpSocket" "exec" "grpc" -}}
    {{- include "fairlead.note" (list $ (printf "controller.%s gives only its times and thresholds: each container is asked at its own port and path." $name)) -}}
  {{- end -}}
{{- end -}}
{{- if and (regexMatch `"ingress-nginx"` (toJson (list $c.affinity $c.topologySpreadConstraints))) (ne (include "fairlead.name" .) "ingress-nginx") -}}
  {{- include "fairlead.note" (list . (printf "controller.affinity or controller.topologySpreadConstraints selects ingress-nginx, but these pods have the label app.kubernetes.io/name: %s." (include "fairlead.name" .))) -}}
{{- end -}}
{{- if and $c.networkPolicy.enabled $c.metrics.enabled (not $c.networkPolicy.monitoringFrom) -}}
  {{- include "fairlead.note" (list . "controller.networkPolicy closes the ports of the metrics. Name Prometheus in controller.networkPolicy.monitoringFrom.") -}}
{{- end -}}
{{- if and (eq $c.profile "ingress-nginx") $c.resources.limits (not .Values.proxy.resources.limits) -}}
  {{- include "fairlead.note" (list . "controller.resources holds for the controller alone. The container that carries the traffic has proxy.resources.") -}}
{{- end -}}
{{- end -}}

{{- define "fairlead.nginxImages" -}}
{{- $image := .Values.controller.image -}}
{{- $_ := set $image "tag" (include "fairlead.text" $image.tag) -}}
{{- $theirs := "(ingress-nginx|nginx-ingress)[/-]controller(-chroot)?$" -}}
{{- $named := regexMatch $theirs $image.repository -}}
{{- if or $named (regexMatch $theirs (toString $image.image)) -}}
  {{- if $named }}{{ $_ = set $image "repository" "fairlead" }}{{ end -}}
  {{- /* With a repository of Fairlead's, only a tag that is not one of ingress-nginx's versions belongs to it. */ -}}
  {{- if or (eq $image.repository "fairlead") (regexMatch `^v1\.` $image.tag) -}}
    {{- $_ = set $image "tag" "" }}{{ $_ = set $image "digest" "" -}}
  {{- end -}}
  {{- include "fairlead.note" (list . "controller.image names ingress-nginx's image, which is left out with its tag and digest. Name Fairlead's in controller.image.repository.") -}}
{{- else if and (or $image.registry $image.image) (eq $image.repository "fairlead") -}}
  {{- $registry := default (dig "image" "registry" "" (default (dict) .Values.global)) $image.registry -}}
  {{- $_ = set $image "repository" (list $registry (default "fairlead" $image.image) | compact | join "/") -}}
{{- end -}}

{{- $backend := .Values.defaultBackend -}}
{{- $name := default $backend.image.image $backend.image.repository -}}
{{- if and $backend.enabled (regexMatch "^$|(^|/)defaultbackend(-[a-z0-9]+)?$" $name) -}}
  {{- $_ = set $backend "enabled" false -}}
  {{- include "fairlead.note" (list . "defaultBackend starts no pods without an image of your own, because the proxy answers 404 itself.") -}}
{{- end -}}
{{- end -}}
