{{- include "fairlead.prepare" . -}}
{{- $s := .Values.controller.service -}}
{{- $services := dict -}}
{{- if $s.external.enabled -}}
{{- $_ := set $services "" (merge (dict "labels" (deepCopy $s.external.labels)) $s) -}}
{{- end -}}
{{- if $s.internal.enabled -}}
{{- $internal := merge (deepCopy $s.internal) (pick $s "type" "labels" "ports" "targetPorts" "ipFamilies" "ipFamilyPolicy" "sessionAffinity") -}}
{{- if not (or $internal.annotations $internal.loadBalancerClass (has $s.internal.type (list "ClusterIP" "NodePort"))) -}}
{{- fail "controller.service.internal needs annotations or a loadBalancerClass, or else its load balancer would be public" -}}
{{- end -}}
{{- $_ := set $services "-internal" $internal -}}
{{- end -}}
{{- range $suffix, $own := ternary $services (dict) $s.enabled }}
{{- $fixed := ne $own.type "ClusterIP" }}
---
apiVersion: v1
kind: Service
{{ include "fairlead.metadata" (dict "root" $ "suffix" $suffix "labels" $own.labels "annotations" $own.annotations) }}
spec:
  type: {{ $own.type }}
  {{- include "fairlead.fieldsIfSet" (list $own "clusterIP" "clusterIPs" "externalIPs" "externalTrafficPolicy" "healthCheckNodePort" "ipFamilies" "ipFamilyPolicy" "loadBalancerClass" "loadBalancerIP" "loadBalancerSourceRanges" "sessionAffinity" "trafficDistribution") | nindent 2 }}
  {{- if kindIs "bool" $own.allocateLoadBalancerNodePorts }}
  allocateLoadBalancerNodePorts: {{ $own.allocateLoadBalancerNodePorts }}
  {{- end }}
  selector: {{- include "fairlead.selectorLabels" $ | nindent 4 }}
  ports:
    {{- range $name, $enabled := dict "http" $s.enableHttp "https" $s.enableHttps }}
    {{- if $enabled }}
    - name: {{ $name }}
      port: {{ get $own.ports $name }}
      targetPort: {{ get $own.targetPorts $name }}
      {{- if $own.appProtocol }}
      appProtocol: {{ $name }}
      {{- end }}
      {{- if and $fixed (get $own.nodePorts $name) }}
      nodePort: {{ get $own.nodePorts $name }}
      {{- end }}
    {{- end }}
    {{- end }}
    {{- /* A load balancer that ends TLS sends us plain HTTP, on which nothing is advertised. */}}
    {{- $secure := list "https" (toString (int $.Values.controller.containerPort.https)) }}
    {{- if and $.Values.controller.http3.enabled $s.enableHttps (has (get $own.targetPorts "https") $secure) }}
    - name: http3
      port: {{ $own.ports.https }}
      targetPort: http3
      protocol: UDP
      {{- if and $fixed $own.nodePorts.https }}
      nodePort: {{ $own.nodePorts.https }}
      {{- end }}
    {{- end }}
    {{- range $port, $_ := $.Values.tcp }}
    - name: {{ include "fairlead.tcpPortName" (list $ $port) }}
      port: {{ $port }}
      targetPort: {{ $port }}
      {{- if and $fixed (get $own.nodePorts.tcp $port) }}
      nodePort: {{ get $own.nodePorts.tcp $port }}
      {{- end }}
    {{- end }}
    {{- range $port, $_ := $.Values.udp }}
    - name: {{ include "fairlead.udpPortName" (list $ $port) }}
      port: {{ $port }}
      targetPort: {{ $port }}
      protocol: UDP
      {{- if and $fixed (get $own.nodePorts.udp $port) }}
      nodePort: {{ get $own.nodePorts.udp $port }}
      {{- end }}
    {{- end }}
    {{- range $s.extraPorts }}
    - {{ toJson (ternary . (omit . "nodePort") (not $suffix)) }}
    {{- end }}
{{- end }}
