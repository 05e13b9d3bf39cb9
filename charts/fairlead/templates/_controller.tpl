{{- define "fairlead.workers" -}}
{{- $limit := dig "limits" "cpu" "" .Values.proxy.resources | toString -}}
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
{{- $own := printf "%s/%s" .Release.Namespace (include "fairlead.fullname" .) -}}
name: controller
image: {{ include "fairlead.image" . | quote }}
imagePullPolicy: {{ $c.image.pullPolicy }}
command: [fairlead, controller]
args:
  - --config-dir=/run/fairlead/config
  - --master-socket=/run/fairlead/master.sock
  - --engine={{ .Values.proxy.engine }}
  - --workers={{ include "fairlead.workers" . }}
  - --ingress-class={{ $c.ingressClassResource.name }}
  - --profile={{ $c.profile }}
  - --election-id={{ include "fairlead.fullname" . }}-leader
  - --configmap={{ $own }}
  - --tcp-services-configmap={{ $own }}-tcp
  - --http-port={{ $c.containerPort.http }}
  - --https-port={{ $c.containerPort.https }}
  - --stats-port={{ $c.containerPort.stats }}
  - --health-port={{ $c.containerPort.health }}
  - --public-https-port={{ include "fairlead.publicHttpsPort" . }}
  - --shutdown-delay={{ $c.shutdownDelaySeconds }}
  {{- if eq .Values.proxy.engine "haproxy" }}
  {{- /* Each reload of HAProxy is a new process. */}}
  - --reload-interval=1
  {{- end }}
  {{- if and $c.publishService.enabled (or $c.service.enabled $c.publishService.pathOverride) }}
  - --publish-service={{ default $own $c.publishService.pathOverride }}
  {{- end }}
  {{- if $c.watchIngressWithoutClass }}
  - --watch-ingress-without-class
  {{- end }}
  {{- if $c.scope.enabled }}
  - --watch-namespace={{ include "fairlead.watchedNamespaces" . }}
  {{- end }}
  {{- if $c.sharedRateLimits.enabled }}
  - --peers-service={{ $own }}-peers
  - --peers-port={{ $c.containerPort.peers }}
  {{- end }}
  {{- if .Values.acme.enabled }}
  - {{ printf "--acme-directory=%s" .Values.acme.directory | quote }}
  - --acme-account-secret={{ $own }}-acme-account
  {{- with .Values.acme.email }}
  - {{ printf "--acme-email=%s" . | quote }}
  {{- end }}
  {{- end }}
  {{- range $name, $value := $c.extraArgs }}
  {{- if has (toString $value) (list "" "true") }}
  - {{ printf "--%s" $name | quote }}
  {{- else if not (has (toString $value) (list "false" "<nil>")) }}
  - {{ printf "--%s=%v" $name $value | quote }}
  {{- end }}
  {{- end }}
env:
  - name: POD_NAME
    valueFrom: { fieldRef: { fieldPath: metadata.name } }
  - name: POD_NAMESPACE
    valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
  {{- with .Values.acme.externalAccountSecret }}
  - name: FAIRLEAD_ACME_EAB_KID
    valueFrom: { secretKeyRef: { name: {{ quote . }}, key: kid } }
  - name: FAIRLEAD_ACME_EAB_HMAC_KEY
    valueFrom: { secretKeyRef: { name: {{ quote . }}, key: hmac-key } }
  {{- end }}
  {{- with $c.extraEnvs }}{{ toYaml . | nindent 2 }}{{ end }}
ports:
  - { name: health, containerPort: {{ $c.containerPort.health }} }
readinessProbe:
  httpGet: { path: /readyz, port: health }
  periodSeconds: 2
  timeoutSeconds: 5
livenessProbe:
  httpGet: { path: /healthz, port: health }
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
resources: {{- toYaml $c.resources | nindent 2 }}
securityContext: {{- toYaml $c.containerSecurityContext | nindent 2 }}
volumeMounts:
  - { name: shared, mountPath: /run/fairlead }
  - { name: token, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true }
  {{- with $c.extraVolumeMounts }}{{ toYaml . | nindent 2 }}{{ end }}
{{- end -}}
