{{- include "fairlead.prepare" . -}}
{{- $c := .Values.controller -}}
{{- $policy := $c.networkPolicy -}}
{{- $monitoring := ternary (list $c.containerPort.stats $c.containerPort.health) (list) $policy.enabled -}}
{{- $peers := ternary (list $c.containerPort.peers) (list) $c.sharedRateLimits.enabled -}}
{{- if or $monitoring $peers -}}
{{- $closed := list -}}
{{- range concat $monitoring $peers }}{{ $closed = append $closed (printf "%05d" (int .)) }}{{ end -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "fairlead.metadata" (dict "root" . "suffix" "-ports") }}
spec:
  podSelector:
    matchLabels: {{- include "fairlead.selectorLabels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- /* A TCPService may take any port, so everything between the ports without a login stays open. */}}
    - ports:
        {{- $first := 1 }}
        {{- range append (sortAlpha $closed) "65536" }}
        {{- if lt $first (atoi .) }}
        - { port: {{ $first }}, endPort: {{ sub (atoi .) 1 }} }
        {{- end }}
        {{- $first = add1 (atoi .) }}
        {{- end }}
        {{- range $port, $_ := .Values.udp }}
        - { protocol: UDP, port: {{ $port }} }
        {{- end }}
        {{- if $c.http3.enabled }}
        - { protocol: UDP, port: {{ $c.containerPort.https }} }
        {{- end }}
        {{- if .Values.derived.gateway }}
        - { protocol: UDP }
        {{- end }}
    {{- range $peers }}
    - ports: [{ port: {{ . }} }]
      from:
        - podSelector:
            matchLabels: {{- include "fairlead.selectorLabels" $ | nindent 14 }}
    {{- end }}
    {{- if and $monitoring $policy.monitoringFrom }}
    - ports: [{ port: {{ $c.containerPort.stats }} }, { port: {{ $c.containerPort.health }} }]
      from: {{- toYaml $policy.monitoringFrom | nindent 8 }}
    {{- end }}
{{- end }}
