# A values file for ingress-nginx's chart, as a team on a cloud keeps it.
revisionHistoryLimit: 3
portNamePrefix: port
tcp:
  5432: default/db:5432
udp: {}
controller:
  name: controller
  image:
    registry: mirror.example.com
    image: ingress-nginx/controller
    tag: v1.11.3
    digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
    runAsUser: 101
  replicaCount: 3
  ingressClass: edge
  ingressClassByName: true
  ingressClassResource:
    name: edge
    controllerValue: example.com/edge
  electionID: edge-leader
  electionTTL: 1m
  allowSnippetAnnotations: true
  containerPort: { http: 80, https: 443 }
  config:
    use-forwarded-headers: true
    proxy-body-size: 0
    otel-service-name: '{{ .Release.Name }}'
  addHeaders:
    X-Frame-Options: deny
  proxySetHeaders:
    X-Edge: 1
  extraArgs:
    default-ssl-certificate: $(POD_NAMESPACE)/wildcard
    enable-ssl-passthrough: ''
    enable-ssl-chain-completion: false
    profiling: false
    v: 2
  podAnnotations:
    prometheus.io/scrape: true
    prometheus.io/port: 10254
  sysctls:
    net.ipv4.ip_local_port_range: 1024 65000
  lifecycle:
    preStop:
      exec:
        command: [/bin/sh, -c, sleep 30; /wait-shutdown]
  livenessProbe:
    httpGet: { path: /healthz, port: 10254 }
    failureThreshold: 9
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: topology.kubernetes.io/zone
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          app.kubernetes.io/name: '{{ include "ingress-nginx.name" . }}'
          app.kubernetes.io/component: controller
  autoscaling:
    enabled: true
    targetMemoryUtilizationPercentage: null
  autoscalingTemplate:
    - type: Pods
      pods:
        metric: { name: requests }
        target: { type: AverageValue, averageValue: 100 }
  unhealthyPodEvictionPolicy: AlwaysAllow
  service:
    appProtocol: true
    allocateLoadBalancerNodePorts: false
    externalTrafficPolicy: Local
    annotations:
      example.com/idle-timeout: 60
    internal:
      enabled: true
      annotations:
        example.com/internal: true
      ports: { https: 8443 }
      targetPorts: { https: 80 }
  admissionWebhooks:
    enabled: true
    failurePolicy: Fail
    timeoutSeconds: 29
    patch:
      nodeSelector: { kubernetes.io/os: linux }
  metrics:
    enabled: true
    port: 10255
    portName: metrics
    service:
      servicePort: 9913
defaultBackend:
  enabled: true
  image:
    registry: mirror.example.com
    image: error-pages
    tag: 1.5
  replicaCount: 2
  networkPolicy: { enabled: true }
  extraConfigMaps:
    - name: pages
      data: { 404.html: gone }
  extraVolumes:
    - { name: pages, configMap: { name: pages } }
  extraVolumeMounts:
    - { name: pages, mountPath: /www }
