{{- include "fairlead.prepare" . -}}
{{- $c := .Values.controller -}}
{{- if and .Values.acme.enabled .Values.rbac.create (not .Values.rbac.writeSecrets) }}
{{- fail "acme.enabled needs rbac.writeSecrets=true, which lets the controller create and update Secrets" }}
{{- end -}}
apiVersion: apps/v1
kind: {{ $c.kind }}
{{ include "fairlead.metadata" (dict "root" . "labels" $c.labels "annotations" $c.annotations) }}
spec:
  {{- if and (eq $c.kind "Deployment") (not (or $c.autoscaling.enabled $c.keda.enabled (eq (toString $c.replicaCount) ""))) }}
  replicas: {{ $c.replicaCount }}
  {{- end }}
  {{- with $c.updateStrategy }}
  {{ ternary "strategy" "updateStrategy" (eq $c.kind "Deployment") }}: {{- toYaml . | nindent 4 }}
  {{- end }}
  minReadySeconds: {{ $c.minReadySeconds }}
  {{- if eq $c.kind "Deployment" }}{{ include "fairlead.fieldsIfSet" (list $c "progressDeadlineSeconds") | nindent 2 }}{{ end }}
  revisionHistoryLimit: {{ $c.revisionHistoryLimit }}
  selector:
    matchLabels: {{- include "fairlead.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      {{- $selector := include "fairlead.selectorLabels" . | fromYaml }}
      labels: {{- include "fairlead.labelsWith" (list . (dict "app.kubernetes.io/component" "controller") $c.labels $c.podLabels $selector) | nindent 8 }}
      annotations: {{- include "fairlead.textMap" (merge (dict) $c.podAnnotations (dict "kubectl.kubernetes.io/default-container" "controller")) | nindent 8 }}
    spec:
      serviceAccountName: {{ include "fairlead.serviceAccountName" . }}
      {{- /* The proxy faces the internet, so only the controller mounts the token. */}}
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ $c.terminationGracePeriodSeconds }}
      hostNetwork: {{ $c.hostNetwork }}
      dnsPolicy: {{ default (ternary "ClusterFirstWithHostNet" "ClusterFirst" $c.hostNetwork) $c.dnsPolicy }}
      securityContext: {{- include "fairlead.podSecurityContext" . | nindent 8 }}
      {{- include "fairlead.expand" (list . (include "fairlead.fieldsIfSet" (list $c "dnsConfig" "hostAliases" "hostname" "shareProcessNamespace"))) | nindent 6 }}
      {{- include "fairlead.scheduling" (list . $c) | nindent 6 }}
      {{- if and (eq $c.kind "Deployment") (not $c.topologySpreadConstraints) }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "fairlead.selectorLabels" . | nindent 14 }}
      {{- end }}
      {{- with $c.extraInitContainers }}
      initContainers: {{- include "fairlead.expand" (list $ (toYaml .)) | nindent 8 }}
      {{- end }}
      containers:
        - {{ include "fairlead.controllerContainer" . | indent 10 | trim }}
        - {{ include "fairlead.proxyContainer" . | indent 10 | trim }}
        {{- if .Values.waf.enabled }}
        - {{ include "fairlead.wafContainer" . | indent 10 | trim }}
        {{- end }}
        {{- with $c.extraContainers }}{{ toYaml . | nindent 8 }}{{ end }}
      volumes:
        - name: shared
          emptyDir: { medium: Memory, sizeLimit: {{ .Values.proxy.volumeSize }} }
        - name: request-buffers
          emptyDir: { sizeLimit: {{ .Values.proxy.bufferVolumeSize }} }
        - name: token
          projected:
            sources:
              - serviceAccountToken: { path: token, expirationSeconds: 3600 }
              - configMap:
                  name: kube-root-ca.crt
                  items: [{ key: ca.crt, path: ca.crt }]
              - downwardAPI:
                  items: [{ path: namespace, fieldRef: { fieldPath: metadata.namespace } }]
        {{- with $c.extraVolumes }}{{ toYaml . | nindent 8 }}{{ end }}
