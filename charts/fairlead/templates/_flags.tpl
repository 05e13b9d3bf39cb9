{{/*
Checks controller.extraArgs against files/flags.json, so that Helm fails where the controller would not start.
Leaves the flags in .Values.derived.flags, where a switch that is on has an empty value.
*/}}
{{- define "fairlead.extraArgs" -}}
{{- $c := .Values.controller -}}
{{- $known := .Files.Get "files/flags.json" | fromJson -}}
{{- $flags := dict -}}
{{- range $key, $given := $c.extraArgs -}}
  {{- $parts := splitn "=" 2 (regexReplaceAll "^-+" $key "") -}}
  {{- $name := $parts._0 -}}
  {{- $value := default (include "fairlead.text" $given) $parts._1 -}}
  {{- $flag := default (dict) (get $known $name) -}}
  {{- $isSwitch := hasKey $flag "switch" -}}
  {{- if $isSwitch -}}
    {{- if not (regexMatch "^(?i)(|1|t|true|0|f|false)$" $value) }}{{ fail (printf "controller.extraArgs.%s takes true or false, not %s" $name $value) }}{{ end -}}
    {{- $value = ternary "false" "" (regexMatch "^[0fF]" $value) -}}
  {{- end -}}
  {{- $isDefault := ternary (eq (eq $value "") (eq (toString $flag.switch) "true")) (has $value (list "" "false")) $isSwitch -}}
  {{- if and (not (hasKey $known $name)) (ne $value "false") -}}
    {{- fail (printf "controller.extraArgs.%s is a flag of neither Fairlead nor ingress-nginx" $name) -}}
  {{- end -}}
  {{- if and $flag.refused (not $isDefault) }}{{ fail (printf "controller.extraArgs.%s cannot be honoured: %s" $name $flag.refused) }}{{ end -}}
  {{- with $flag.note }}{{ include "fairlead.note" (list $ (printf "controller.extraArgs.%s has no effect: %s." $name .)) }}{{ end -}}
  {{- if not $isDefault }}{{ $_ := set $flags $name $value }}{{ end -}}
{{- end -}}

{{- /* The pod's ports, its shutdown and its rights must agree with these flags, so they become values. */ -}}
{{- range $name, $port := dict "http-port" "http" "https-port" "https" "stats-port" "stats" "health-port" "health" "healthz-port" "health" -}}
  {{- with get $flags $name | int }}{{ $_ := set $c.containerPort $port . }}{{ $_ = unset $flags $name }}{{ end -}}
{{- end -}}
{{- if hasKey $flags "http3" }}{{ $_ := set $c.http3 "enabled" true }}{{ end -}}
{{- with get $flags "shutdown-grace-period" | int }}{{ $_ := set $c "shutdownDelaySeconds" . }}{{ end -}}
{{- with get $flags "healthz-host" }}{{ $_ := set $c "healthCheckHost" . }}{{ end -}}
{{- with get $flags "watch-namespace-selector" }}{{ $_ := set $c.scope "namespaceSelector" . }}{{ end -}}
{{- $_ := set .Values.derived "lease" (default (printf "%s-leader" (include "fairlead.fullname" .)) (get $flags "election-id")) -}}
{{- $_ = set .Values.derived "flags" (omit $flags "http3" "shutdown-grace-period" "healthz-host" "watch-namespace-selector" "election-id") -}}
{{- end -}}
