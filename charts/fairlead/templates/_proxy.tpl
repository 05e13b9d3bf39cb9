{{- define "fairlead.proxyContainer" -}}
{{- $c := .Values.controller -}}
{{- $stock := eq .Values.proxy.engine "haproxy" -}}
name: proxy
image: {{ ternary .Values.proxy.haproxyImage (include "fairlead.image" .) $stock | quote }}
imagePullPolicy: {{ $c.image.pullPolicy }}
{{- /*
SIGTERM stops the proxy at once, as it does HAProxy, and HAProxy's image is stopped with SIGUSR1. The shell turns
either into a delay and a graceful stop, which comes just after the controller's last reload.
*/}}
command:
  - /bin/sh
  - -c
  - |
    trap 'exit 0' TERM USR1
    until [ -s /run/fairlead/config/haproxy.cfg ]; do sleep 0.1; done
    "$@" &
    proxy=$!
    trap 'trap "" TERM USR1; sleep {{ add1 $c.shutdownDelaySeconds }}; kill -USR1 $proxy; wait $proxy; exit 0' TERM USR1
    wait $proxy
  - proxy
args:
  - {{ ternary "haproxy" "fairlead-proxy" $stock }}
  - -W
  - -db
  - -S
  - /run/fairlead/master.sock
  - -L
  - $(POD_NAME)
  - -f
  - /run/fairlead/config/haproxy.cfg
env:
  - name: POD_NAME
    valueFrom: { fieldRef: { fieldPath: metadata.name } }
  - { name: TMPDIR, value: /run/fairlead }
  - { name: FAIRLEAD_BUFFER_DIR, value: /var/lib/fairlead/buffers }
  {{- with .Values.proxy.extraEnvs }}{{ toYaml . | nindent 2 }}{{ end }}
ports:
  {{- range $name, $port := omit $c.containerPort "stats" "health" "peers" }}
  - name: {{ $name }}
    containerPort: {{ $port }}
    {{- if and $c.hostPort.enabled (not $c.hostNetwork) }}
    hostPort: {{ default $port (get $c.hostPort.ports $name) }}
    {{- end }}
  {{- end }}
  {{- if $c.http3.enabled }}
  - name: http3
    containerPort: {{ $c.containerPort.https }}
    protocol: UDP
    {{- if and $c.hostPort.enabled (not $c.hostNetwork) }}
    hostPort: {{ default $c.containerPort.https $c.hostPort.ports.https }}
    {{- end }}
  {{- end }}
  {{- range $port, $_ := .Values.tcp }}
  - name: {{ include "fairlead.tcpPortName" (list $ $port) }}
    containerPort: {{ $port }}
    {{- if $c.hostPort.enabled }}
    hostPort: {{ $port }}
    {{- end }}
  {{- end }}
  {{- range $port, $_ := .Values.udp }}
  - name: {{ include "fairlead.udpPortName" (list $ $port) }}
    containerPort: {{ $port }}
    protocol: UDP
    {{- if $c.hostPort.enabled }}
    hostPort: {{ $port }}
    {{- end }}
  {{- end }}
  - { name: stats, containerPort: {{ $c.containerPort.stats }} }
  {{- if $c.sharedRateLimits.enabled }}
  - { name: peers, containerPort: {{ $c.containerPort.peers }} }
  {{- end }}
{{- $ask := dict "httpGet" (dict "path" "/healthz" "port" "stats") "timeoutSeconds" 5 }}
{{- /* The stats port opens with the first sync, which may have to wait for the API server. */}}
startupProbe: {{ include "fairlead.probe" (list (merge (dict "periodSeconds" 1 "failureThreshold" 600) $ask) $c.startupProbe) }}
readinessProbe: {{ include "fairlead.probe" (list (merge (dict "periodSeconds" 2) $ask) $c.readinessProbe) }}
livenessProbe: {{ include "fairlead.probe" (list (merge (dict "periodSeconds" 10 "failureThreshold" 6) $ask) $c.livenessProbe) }}
{{ include "fairlead.fieldsIfSet" (list $c "lifecycle" "resizePolicy") }}
resources: {{- toYaml .Values.proxy.resources | nindent 2 }}
securityContext: {{- toYaml $c.containerSecurityContext | nindent 2 }}
volumeMounts:
  - { name: shared, mountPath: /run/fairlead }
  - { name: request-buffers, mountPath: /var/lib/fairlead/buffers }
  {{- include "fairlead.extraMounts" (list . "proxy") | nindent 2 }}
{{- end -}}
