{{- define "fairlead.workers" -}}
{{- $limit := (default (dict) .Values.proxy.resources.limits).cpu | default "" | toString -}}
{{- if .Values.proxy.workers }}{{ .Values.proxy.workers }}
{{- else if hasSuffix "m" $limit }}{{ divf (trimSuffix "m" $limit) 1000 | ceil | min 64 }}
{{- else if $limit }}{{ ceil $limit | min 64 }}
{{- else }}2{{ end -}}
{{- end -}}

{{- define "fairlead.publicHttpsPort" -}}
{{- with .Values.controller -}}
{{- if and .service.enabled (eq .service.type "LoadBalancer") }}{{ .service.ports.https }}
{{- else if .hostNetwork }}{{ .containerPort.https }}
{{- else if .hostPort.enabled }}{{ .hostPort.ports.https }}
{{- else if eq .service.type "NodePort" }}{{ default .service.ports.https .service.nodePorts.https }}
{{- else }}{{ .service.ports.https }}{{ end -}}
{{- end -}}
{{- end -}}

{{- define "fairlead.controllerContainer" -}}
{{- $c := .Values.controller -}}
{{- $own := printf "%s/%s" (include "fairlead.namespace" .) (include "fairlead.fullname" .) -}}
name: controller
image: {{ include "fairlead.image" . | quote }}
imagePullPolicy: {{ $c.image.pullPolicy }}
command: [fairlead, controller]
args:
  - --config-dir=/run/fairlead/config
  - --master-socket=/run/fairlead/master.sock
  {{- if .Values.waf.enabled }}
  - --waf-socket=/run/fairlead/waf.sock
  {{- end }}
  - --engine={{ .Values.proxy.engine }}
  - --workers={{ include "fairlead.workers" . }}
  {{- range .Values.derived.classes }}
  - --ingress-class={{ . }}
  {{- end }}
  {{- range $c.statusClasses }}
  - --status-class={{ . }}
  {{- end }}
  - --profile={{ $c.profile }}
  - --election-id={{ .Values.derived.lease }}
  - --configmap={{ $own }}
  - --tcp-services-configmap={{ $own }}-tcp
  {{- if .Values.udp }}
  - --udp-services-configmap={{ $own }}-udp
  {{- end }}
  - --http-port={{ $c.containerPort.http }}
  - --https-port={{ $c.containerPort.https }}
  - --stats-port={{ $c.containerPort.stats }}
  - --health-port={{ $c.containerPort.health }}
  - --public-https-port={{ include "fairlead.publicHttpsPort" . }}
  {{- if $c.http3.enabled }}
  - --http3
  {{- end }}
  - --shutdown-delay={{ $c.shutdownDelaySeconds }}
  {{- if eq .Values.proxy.engine "haproxy" }}
  {{- /* Each reload of HAProxy is a new process. */}}
  - --reload-interval=1
  {{- end }}
  {{- with .Values.derived.publishService }}
  - --publish-service={{ . }}
  {{- end }}
  {{- if .Values.derived.publishNodes }}
  - --publish-nodes-of=app.kubernetes.io/name={{ include "fairlead.name" . }},app.kubernetes.io/instance={{ .Release.Name }}
  {{- end }}
  {{- if $c.reportNodeInternalIp }}
  - --node-address=internal
  {{- end }}
  {{- with $c.electionTTL }}
  - --election-ttl={{ . }}
  {{- end }}
  {{- with $c.healthCheckHost }}
  - {{ printf "--health-address=%s" . | quote }}
  {{- end }}
  {{- if ne $c.healthCheckPath "/healthz" }}
  - {{ printf "--health-check-path=%s" $c.healthCheckPath | quote }}
  {{- end }}
  {{- if $c.admissionWebhooks.enabled }}
  - --admission-webhook={{ include "fairlead.clusterName" . }}
  - --admission-secret={{ $own }}-admission
  - --admission-port={{ $c.admissionWebhooks.port }}
  {{- end }}
  {{- if $c.enableTopologyAwareRouting }}
  - --enable-topology-aware-routing
  {{- end }}
  {{- if $c.watchIngressWithoutClass }}
  - --watch-ingress-without-class
  {{- end }}
  {{- if $c.scope.enabled }}
  - --watch-namespace={{ include "fairlead.watchedNamespaces" . }}
  {{- else if $c.scope.namespaceSelector }}
  - {{ printf "--watch-namespace-selector=%s" $c.scope.namespaceSelector | quote }}
  {{- end }}
  {{- if $c.sharedRateLimits.enabled }}
  - --peers-service={{ $own }}-peers
  - --peers-port={{ $c.containerPort.peers }}
  {{- end }}
  {{- if .Values.derived.gateway }}{{ include "fairlead.gatewayArgs" . | nindent 2 }}{{ end }}
  {{- if .Values.acme.enabled }}
  - {{ printf "--acme-directory=%s" .Values.acme.directory | quote }}
  - --acme-account-secret={{ $own }}-acme-account
  {{- with .Values.acme.email }}
  - {{ printf "--acme-email=%s" . | quote }}
  {{- end }}
  {{- end }}
  {{- range $name, $value := .Values.derived.flags }}
  - {{ ternary (printf "--%s" $name) (printf "--%s=%s" $name $value) (empty $value) | quote }}
  {{- end }}
env:
  - name: POD_NAME
    valueFrom: { fieldRef: { fieldPath: metadata.name } }
  - name: POD_NAMESPACE
    valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
  {{- if dig "limits" "memory" "" (.Values.proxy.resources | default dict) }}
  - name: FAIRLEAD_PROXY_MEMORY
    valueFrom: { resourceFieldRef: { containerName: proxy, resource: limits.memory } }
  {{- end }}
  {{- $names := list }}
  {{- range $c.extraEnvs }}{{ $names = append $names .name }}{{ end }}
  {{- /* Without a ClusterRole, the controller may not read its node. */}}
  {{- if not (or .Values.rbac.scope (has "NODE_NAME" $names)) }}
  - name: NODE_NAME
    valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
  {{- end }}
  {{- with .Values.acme.externalAccountSecret }}
  - name: FAIRLEAD_ACME_EAB_KID
    valueFrom: { secretKeyRef: { name: {{ quote . }}, key: kid } }
  - name: FAIRLEAD_ACME_EAB_HMAC_KEY
    valueFrom: { secretKeyRef: { name: {{ quote . }}, key: hmac-key } }
  {{- end }}
  {{- with $c.extraEnvs }}{{ toYaml . | nindent 2 }}{{ end }}
ports:
  - { name: health, containerPort: {{ $c.containerPort.health }} }
  {{- if $c.admissionWebhooks.enabled }}
  - { name: webhook, containerPort: {{ $c.admissionWebhooks.port }} }
  {{- end }}
{{- /* The kubelet asks the pod's address, unless the port listens only on a fixed one. */}}
{{- $port := dict "port" "health" }}
{{- if not (regexMatch `^(|0\.0\.0\.0|::|\$.*)$` $c.healthCheckHost) }}{{ $_ := set $port "host" $c.healthCheckHost }}{{ end }}
readinessProbe: {{ include "fairlead.probe" (list (dict "httpGet" (merge (dict "path" "/readyz") $port) "periodSeconds" 2 "timeoutSeconds" 5) $c.readinessProbe) }}
livenessProbe: {{ include "fairlead.probe" (list (dict "httpGet" (merge (dict "path" "/healthz") $port) "periodSeconds" 10 "timeoutSeconds" 5 "failureThreshold" 6) $c.livenessProbe) }}
{{ include "fairlead.fieldsIfSet" (list $c "lifecycle" "resizePolicy") }}
resources: {{- toYaml $c.resources | nindent 2 }}
securityContext: {{- toYaml $c.containerSecurityContext | nindent 2 }}
volumeMounts:
  - { name: shared, mountPath: /run/fairlead }
  {{- $mounts := include "fairlead.extraMounts" (list . "controller") }}
  {{- /* Those who switched ingress-nginx's token off mount one of their own there. */}}
  {{- if not (contains `"/var/run/secrets/kubernetes.io/serviceaccount"` $mounts) }}
  - { name: token, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true }
  {{- end }}
  {{- $mounts | nindent 2 }}
{{- end -}}
