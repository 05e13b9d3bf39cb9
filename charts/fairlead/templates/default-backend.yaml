{{- include "fairlead.prepare" . -}}
{{- $b := .Values.defaultBackend -}}
{{- if $b.enabled -}}
{{- $namespace := include "fairlead.namespace" . -}}
{{- if and .Values.controller.scope.enabled (not (has $namespace (include "fairlead.watchedNamespaces" . | splitList ","))) -}}
{{- fail (printf "defaultBackend runs in %s; add that to controller.scope.namespace" $namespace) -}}
{{- end -}}
{{- $suffix := printf "-%s" $b.name -}}
{{- $name := include "fairlead.defaultBackend.fullname" . -}}
{{- $account := default (ternary $name "default" $b.serviceAccount.create) $b.serviceAccount.name -}}
{{- /* Under the proxy's name, its Service would select these pods too. */ -}}
{{- $selector := dict "app.kubernetes.io/name" $name "app.kubernetes.io/instance" .Release.Name -}}
{{- $registry := coalesce $b.image.registry (dig "image" "registry" "" (default (dict) .Values.global)) "registry.k8s.io" -}}
{{- $image := default (printf "%s/%s" $registry $b.image.image) $b.image.repository -}}
{{- with $b.image.tag }}{{ $image = printf "%s:%s" $image (include "fairlead.text" .) }}{{ end -}}
{{- with $b.image.digest }}{{ $image = printf "%s@%s" $image . }}{{ end -}}
{{- $confined := pick $b.image "runAsNonRoot" "runAsUser" "runAsGroup" "allowPrivilegeEscalation" "readOnlyRootFilesystem" "seccompProfile" -}}
{{- $_ := set $confined "capabilities" (dict "drop" (list "ALL")) -}}
apiVersion: apps/v1
kind: Deployment
{{ include "fairlead.metadata" (dict "root" . "suffix" $suffix "labels" $b.labels) }}
spec:
  {{- if not $b.autoscaling.enabled }}
  replicas: {{ $b.replicaCount }}
  {{- end }}
  {{- with $b.updateStrategy }}
  strategy: {{ toJson . }}
  {{- end }}
  minReadySeconds: {{ $b.minReadySeconds }}
  revisionHistoryLimit: {{ .Values.controller.revisionHistoryLimit }}
  selector:
    matchLabels: {{ toJson $selector }}
  template:
    metadata:
      labels: {{- include "fairlead.labelsWith" (list . (dict "app.kubernetes.io/component" "default-backend") $b.labels $b.podLabels $selector) | nindent 8 }}
      annotations: {{- include "fairlead.textMap" $b.podAnnotations | nindent 8 }}
    spec:
      serviceAccountName: {{ $account }}
      automountServiceAccountToken: {{ $b.serviceAccount.automountServiceAccountToken }}
      securityContext: {{ toJson $b.podSecurityContext }}
      {{- include "fairlead.scheduling" (list . $b) | nindent 6 }}
      containers:
        - name: default-backend
          image: {{ quote $image }}
          imagePullPolicy: {{ $b.image.pullPolicy }}
          {{- with $b.extraArgs }}
          args:
            {{- range $flag, $value := . }}
            - {{ printf "--%s=%s" $flag (include "fairlead.text" $value) | trimSuffix "=" | quote }}
            {{- end }}
          {{- end }}
          env: {{ toJson $b.extraEnvs }}
          ports:
            - { name: http, containerPort: {{ $b.port }} }
          {{- range list "readinessProbe" "livenessProbe" }}
          {{ . }}: {{ include "fairlead.probe" (list (dict "httpGet" (dict "path" "/healthz" "port" "http") "timeoutSeconds" 5) (get $b .)) }}
          {{- end }}
          resources: {{ toJson $b.resources }}
          securityContext: {{ default $confined $b.containerSecurityContext | toJson }}
          volumeMounts: {{ toJson $b.extraVolumeMounts }}
      volumes: {{- include "fairlead.expand" (list . (toYaml $b.extraVolumes)) | nindent 8 }}
---
apiVersion: v1
kind: Service
{{ include "fairlead.metadata" (dict "root" . "suffix" $suffix "labels" $b.labels "annotations" $b.service.annotations) }}
spec:
  {{- include "fairlead.fieldsIfSet" (list $b.service "type" "clusterIP" "clusterIPs" "externalIPs" "loadBalancerIP" "loadBalancerSourceRanges") | nindent 2 }}
  selector: {{ toJson $selector }}
  ports:
    - { name: http, port: {{ $b.service.servicePort }}, targetPort: http }
{{- if $b.serviceAccount.create }}
---
apiVersion: v1
kind: ServiceAccount
{{ include "fairlead.metadata" (dict "root" . "name" $account) }}
automountServiceAccountToken: {{ $b.serviceAccount.automountServiceAccountToken }}
{{- end }}
{{- range $b.extraConfigMaps }}
---
apiVersion: v1
kind: ConfigMap
{{ include "fairlead.metadata" (dict "root" $ "name" (include "fairlead.expand" (list $ .name)) "labels" .labels) }}
data: {{- include "fairlead.textMap" .data | nindent 2 }}
{{- end }}
{{- if $b.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "fairlead.metadata" (dict "root" . "suffix" $suffix) }}
spec:
  podSelector:
    matchLabels: {{ toJson $selector }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: {{ $b.port }} }]
{{- end }}
{{- $least := ternary $b.autoscaling.minReplicas $b.replicaCount $b.autoscaling.enabled }}
{{- include "fairlead.scaling" (dict "root" . "values" $b "suffix" $suffix "least" $least "selector" (toYaml $selector)) }}
{{- end }}
