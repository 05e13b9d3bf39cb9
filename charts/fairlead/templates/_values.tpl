{{/*
Every template begins with this. It completes and checks .Values in place, once, so that the others can take each
value as it stands. What it works out besides, such as the notes for the user, goes under .Values.derived.
*/}}
{{- define "fairlead.prepare" -}}
{{- if not .Values.derived -}}
{{- $_ := set .Values "derived" (dict "notes" (list)) -}}
{{- include "fairlead.fill" (list .Values (.Files.Get "files/defaults.json" | fromJson)) -}}
{{- include "fairlead.nginxTable" . -}}
{{- include "fairlead.nginxValues" . -}}
{{- include "fairlead.nginxImages" . -}}
{{- include "fairlead.extraArgs" . -}}
{{- include "fairlead.settlePorts" . -}}
{{- include "fairlead.settleShutdown" . -}}
{{- include "fairlead.settleStatus" . -}}
{{- include "fairlead.settleGateway" . -}}
{{- include "fairlead.settleWaf" . -}}
{{- end -}}
{{- end -}}

{{/*
Helm removes a value that is null, and --reuse-values has none of those that the old release did not know.
Takes a group of values, and for each of its names what stands in for a missing value.
*/}}
{{- define "fairlead.fill" -}}
{{- $values := first . -}}
{{- range $name, $default := last . -}}
  {{- if kindIs "invalid" (index $values $name) }}{{ $_ := set $values $name $default.value }}{{ end -}}
  {{- $value := index $values $name -}}
  {{- if kindIs "map" $value -}}
    {{- range $key, $item := $value }}{{ if kindIs "invalid" $item }}{{ $_ := unset $value $key }}{{ end }}{{ end -}}
    {{- with $default.fields }}{{ include "fairlead.fill" (list $value .) }}{{ end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* Takes root and a sentence for the user. */}}
{{- define "fairlead.note" -}}
{{- $derived := (first .).Values.derived -}}
{{- $_ := set $derived "notes" (append $derived.notes (regexReplaceAll "\\s+" (last .) " ")) -}}
{{- end -}}

{{/* A value as text. Helm alone would print a large number as 1e+06. */}}
{{- define "fairlead.text" -}}
{{- if kindIs "float64" . }}{{ toJson . }}{{ else }}{{ . }}{{ end -}}
{{- end -}}

{{/* A map of labels, annotations or data, which must hold nothing but text. */}}
{{- define "fairlead.textMap" -}}
{{- $texts := dict -}}
{{- range $name, $value := . }}{{ $_ := set $texts $name (include "fairlead.text" $value) }}{{ end -}}
{{- toYaml $texts -}}
{{- end -}}

{{/* Takes a map and the names of fields, and writes those that are set. */}}
{{- define "fairlead.fieldsIfSet" -}}
{{- $set := dict -}}
{{- range $name := rest . }}{{ with get (first $) $name }}{{ $_ := set $set $name . }}{{ end }}{{ end -}}
{{- if $set }}{{ toYaml $set }}{{ end -}}
{{- end -}}

{{- define "fairlead.settlePorts" -}}
{{- $c := .Values.controller -}}
{{- $ports := $c.containerPort -}}
{{- /* ingress-nginx's values for a load balancer that ends TLS give both names the port for plain HTTP. */ -}}
{{- $oneForBoth := eq (int $ports.http) (int $ports.https) -}}
{{- if $oneForBoth -}}
  {{- $_ := set $ports "https" (ternary 8444 8443 (eq (int $ports.http) 8443)) -}}
  {{- include "fairlead.note" (list . (printf "controller.containerPort.https is the same as .http, so the Service sends both to plain HTTP, and HTTPS listens on %d." (int $ports.https))) -}}
{{- end -}}
{{- $numbers := list -}}
{{- range $ports }}{{ $numbers = append $numbers (toString (int .)) }}{{ end -}}
{{- range $targets := list $c.service.targetPorts $c.service.internal.targetPorts -}}
  {{- range $name, $target := $targets -}}
    {{- $target = toString $target -}}
    {{- /* These two are ingress-nginx's container ports. */ -}}
    {{- if not (has $target $numbers) }}{{ $target = default $target (get (dict "80" "http" "443" "https") $target) }}{{ end -}}
    {{- if and $oneForBoth (eq $target "https") }}{{ $target = "http" }}{{ end -}}
    {{- if not (or (hasKey $ports $target) (regexMatch "^[0-9]+$" $target) $c.extraContainers) -}}
      {{- fail (printf "controller.service sends %s to the port %q, which controller.containerPort does not name" $name $target) -}}
    {{- end -}}
    {{- $_ := set $targets $name $target -}}
  {{- end -}}
{{- end -}}
{{- range list $ports.https $c.service.ports.https -}}
  {{- if and $c.http3.enabled (hasKey $.Values.udp (toString (int .))) }}{{ fail (printf "udp has the port %d, which controller.http3 needs" (int .)) }}{{ end -}}
{{- end -}}
{{- $webhook := $c.admissionWebhooks -}}
{{- if and $webhook.enabled (has (toString (int $webhook.port)) (concat $numbers (keys .Values.tcp))) -}}
  {{- if eq (int $webhook.port) 9443 }}{{ fail "controller.admissionWebhooks.port is 9443, which the pod already uses; choose another" }}{{ end -}}
  {{- include "fairlead.note" (list . (printf "controller.admissionWebhooks.port is %d, which the pod already uses, so the webhook listens on 9443." (int $webhook.port))) -}}
  {{- $_ := set $webhook "port" 9443 -}}
{{- end -}}
{{- if $c.hostNetwork -}}
  {{- $low := lt (min $ports.http $ports.https) 1024 -}}
  {{- $advice := ternary "Ports below 1024 need root with NET_BIND_SERVICE, or net.ipv4.ip_unprivileged_port_start lowered on the node." "For 80 and 443, use controller.hostPort instead, or set controller.containerPort." $low -}}
  {{- include "fairlead.note" (list . (printf "controller.hostNetwork opens the ports %d and %d of each node. %s" (int $ports.http) (int $ports.https) $advice)) -}}
{{- end -}}
{{- end -}}

{{- define "fairlead.settleShutdown" -}}
{{- $c := .Values.controller -}}
{{- if le (int $c.terminationGracePeriodSeconds) (add1 $c.shutdownDelaySeconds | int) -}}
  {{- /* The default delay gives way, and so does any to a grace period of 0, which asks for no draining. */ -}}
  {{- if and $c.terminationGracePeriodSeconds (not (has (int $c.shutdownDelaySeconds) (list 0 10))) -}}
    {{- fail "controller.terminationGracePeriodSeconds must be longer than controller.shutdownDelaySeconds, to leave time for draining" -}}
  {{- end -}}
  {{- $_ := set $c "shutdownDelaySeconds" (div $c.terminationGracePeriodSeconds 3) -}}
  {{- include "fairlead.note" (list . (printf "controller.terminationGracePeriodSeconds is so short that a stopping pod serves for only %d more seconds, and may cut requests off." $c.shutdownDelaySeconds)) -}}
{{- end -}}
{{- end -}}

{{/* Decides whose address goes into the status of Ingresses: a Service's, the nodes', or nobody's. */}}
{{- define "fairlead.settleStatus" -}}
{{- $c := .Values.controller -}}
{{- $derived := .Values.derived -}}
{{- $own := printf "%s/%s" (include "fairlead.namespace" .) (include "fairlead.fullname" .) -}}
{{- $service := "" -}}
{{- if and $c.service.enabled $c.service.internal.enabled }}{{ $service = printf "%s-internal" $own }}{{ end -}}
{{- if and $c.service.enabled $c.service.external.enabled }}{{ $service = $own }}{{ end -}}
{{- $_ := set $derived "publishService" (ternary (default $service $c.publishService.pathOverride) "" $c.publishService.enabled) -}}
{{- $given := pick $derived.flags "publish-service" "publish-address" "publish-status-address" "no-ingress-status" -}}
{{- $silent := eq (get $derived.flags "update-status") "false" -}}
{{- $_ = set $derived "publishNodes" (not (or $derived.publishService $given $silent .Values.rbac.scope)) -}}
{{- end -}}
