{{/* Takes a probe of ours and the user's, of which only the times and thresholds count. */}}
{{- define "fairlead.probe" -}}
{{- $times := pick (last .) "initialDelaySeconds" "periodSeconds" "timeoutSeconds" "successThreshold" "failureThreshold" "terminationGracePeriodSeconds" -}}
{{- mergeOverwrite (first .) $times | toJson -}}
{{- end -}}

{{/* Takes root and the values of a workload, and writes where its pods may run. */}}
{{- define "fairlead.scheduling" -}}
{{- $root := first . -}}
{{- $own := last . -}}
{{ include "fairlead.fieldsIfSet" (list $root.Values "imagePullSecrets") }}
{{ include "fairlead.fieldsIfSet" (list $own "tolerations" "priorityClassName" "runtimeClassName") }}
{{- with $own.nodeSelector }}
nodeSelector: {{- include "fairlead.textMap" . | nindent 2 }}
{{- end }}
{{ include "fairlead.expand" (list $root (include "fairlead.fieldsIfSet" (list $own "affinity" "topologySpreadConstraints"))) }}
{{- end -}}

{{- define "fairlead.podSecurityContext" -}}
{{- $c := .Values.controller -}}
{{- $context := deepCopy $c.podSecurityContext -}}
{{- $sysctls := deepCopy $c.sysctls -}}
{{- /* Low ports need no capability inside the pod's own network. */ -}}
{{- if not (or $c.hostNetwork $context.sysctls) }}{{ $_ := merge $sysctls (dict "net.ipv4.ip_unprivileged_port_start" "0") }}{{ end -}}
{{- range $name, $value := $sysctls -}}
  {{- $_ := set $context "sysctls" (append (default (list) $context.sysctls) (dict "name" $name "value" (include "fairlead.text" $value))) -}}
{{- end -}}
{{- toYaml $context -}}
{{- end -}}

{{/* Takes root and the name of a container. Writes the user's mounts for it, of which the last at each path counts. */}}
{{- define "fairlead.extraMounts" -}}
{{- $values := (first .).Values -}}
{{- $mounts := dict -}}
{{- /* Values written for ingress-nginx have one list, and the proxy is the one that looks addresses up. */ -}}
{{- range $values.controller.extraVolumeMounts }}{{ if contains "geoip" (lower .mountPath) }}{{ $_ := set $mounts .mountPath . }}{{ end }}{{ end -}}
{{- range concat $values.controller.sharedVolumeMounts (get $values (last .)).extraVolumeMounts }}{{ $_ := set $mounts .mountPath . }}{{ end -}}
{{- range $mounts }}
- {{ toJson . }}
{{- end }}
{{- end -}}

{{/* Takes root and a port of .Values.tcp. */}}
{{- define "fairlead.tcpPortName" -}}
{{- with (first .).Values.portNamePrefix }}{{ . }}-{{ last $ }}-tcp{{ else }}tcp-{{ last . }}{{ end -}}
{{- end -}}

{{/* Takes root and a port of .Values.udp. */}}
{{- define "fairlead.udpPortName" -}}
{{- with (first .).Values.portNamePrefix }}{{ . }}-{{ last $ }}-udp{{ else }}udp-{{ last . }}{{ end -}}
{{- end -}}
