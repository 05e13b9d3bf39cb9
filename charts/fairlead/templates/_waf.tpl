{{/* Values that were written for ingress-nginx ask for the firewall in the ConfigMap. */}}
{{- define "fairlead.settleWaf" -}}
{{- if eq (get .Values.controller.config "enable-modsecurity" | toString | lower) "true" -}}
{{- $_ := set .Values.waf "enabled" true -}}
{{- end -}}
{{- end -}}

{{- define "fairlead.wafContainer" -}}
{{- $c := .Values.controller -}}
name: waf
image: {{ include "fairlead.image" . | quote }}
imagePullPolicy: {{ $c.image.pullPolicy }}
command: [fairlead, waf]
args:
  - --listen=/run/fairlead/waf.sock
  - --rules-dir=/run/fairlead/config/files
  - --workers={{ .Values.waf.workers }}
  {{- /* The proxy takes new requests until its own delay is over, and their bodies may take a moment more. */}}
  - --shutdown-delay={{ add $c.shutdownDelaySeconds 10 }}
{{- /* There is no readiness probe: a firewall in trouble must not take the other routes out of service. */}}
startupProbe:
  exec:
    command: [test, -S, /run/fairlead/waf.sock]
  periodSeconds: 1
  failureThreshold: 120
resources: {{- toYaml .Values.waf.resources | nindent 2 }}
securityContext: {{- toYaml $c.containerSecurityContext | nindent 2 }}
volumeMounts:
  - { name: shared, mountPath: /run/fairlead }
  {{- include "fairlead.extraMounts" (list . "waf") | nindent 2 }}
{{- end -}}
