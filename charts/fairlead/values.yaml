# docs/install.md describes every value. The names are ingress-nginx's wherever the meaning is the same.

nameOverride: ''
fullnameOverride: ''
commonLabels: {}
imagePullSecrets: []

controller:
  # No image is published. Build the Dockerfile, push the result, and name it here.
  image:
    repository: fairlead
    tag: ''
    digest: ''
    pullPolicy: IfNotPresent

  # Deployment or DaemonSet.
  kind: Deployment
  replicaCount: 2
  # standard, or ingress-nginx for that controller's defaults.
  profile: standard
  # The ConfigMap of global settings.
  config: {}
  # More flags for the controller, as name: value.
  extraArgs: {}
  extraEnvs: []
  extraVolumes: []
  extraVolumeMounts: []

  ingressClassResource:
    name: fairlead
    enabled: true
    default: false
    annotations: {}
  # Also serve the Ingresses that name no class, even if this class is not the default.
  watchIngressWithoutClass: false
  # Serve only these namespaces, separated by commas. Empty means the release's own.
  scope:
    enabled: false
    namespace: ''
  # Copy the Service's address, or that of another NAMESPACE/NAME, into the status of Ingresses.
  publishService:
    enabled: true
    pathOverride: ''
  # Count rate limits across all replicas.
  sharedRateLimits:
    enabled: false
  # Close the stats and health ports to other pods, except these NetworkPolicy peers, such as Prometheus.
  networkPolicy:
    enabled: false
    monitoringFrom: []

  containerPort:
    http: 8080
    https: 8443
    stats: 8404
    health: 10254
    peers: 10000
  hostNetwork: false
  dnsPolicy: ''
  hostPort:
    enabled: false
    ports:
      http: 80
      https: 443

  service:
    enabled: true
    type: LoadBalancer
    annotations: {}
    labels: {}
    enableHttp: true
    enableHttps: true
    ports:
      http: 80
      https: 443
    # Where a load balancer ends TLS, send https to http.
    targetPorts:
      http: http
      https: https
    nodePorts:
      http: ''
      https: ''
      tcp: {}
    # More ports of the Service, such as those of TCPServices.
    extraPorts: []
    clusterIP: ''
    externalIPs: []
    externalTrafficPolicy: ''
    healthCheckNodePort: 0
    ipFamilies: []
    ipFamilyPolicy: ''
    loadBalancerClass: ''
    loadBalancerIP: ''
    loadBalancerSourceRanges: []
    sessionAffinity: ''
    trafficDistribution: ''
    # A second Service with the same ports. Its annotations ask the cloud for a private load balancer.
    internal:
      enabled: false
      annotations: {}
      externalTrafficPolicy: ''
      loadBalancerClass: ''
      loadBalancerIP: ''
      loadBalancerSourceRanges: []

  metrics:
    enabled: false
    service:
      annotations: {}
    serviceMonitor:
      enabled: false
      namespace: ''
      additionalLabels: {}
      scrapeInterval: 30s
      relabelings: []
      metricRelabelings: []
    # A ConfigMap for Grafana's dashboard sidecar.
    dashboard:
      enabled: false
      labels:
        grafana_dashboard: '1'

  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 10
    targetCPUUtilizationPercentage: 70
    targetMemoryUtilizationPercentage: ''
    behavior: {}
  # The PodDisruptionBudget, made when there are several replicas. maxUnavailable wins if it is set.
  minAvailable: 1
  maxUnavailable: ''

  # After SIGTERM a pod is unready but serves for this long. It drains for the rest of the grace period.
  shutdownDelaySeconds: 10
  terminationGracePeriodSeconds: 300
  updateStrategy: {}
  minReadySeconds: 0
  revisionHistoryLimit: 10

  resources:
    requests:
      cpu: 50m
      memory: 128Mi
  annotations: {}
  labels: {}
  podAnnotations: {}
  podLabels: {}
  nodeSelector:
    kubernetes.io/os: linux
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []
  priorityClassName: ''
  # Both containers must run as the same user, because the config files are readable by their owner only.
  podSecurityContext:
    runAsNonRoot: true
    runAsUser: 1000
    runAsGroup: 1000
    fsGroup: 1000
    seccompProfile:
      type: RuntimeDefault
  containerSecurityContext:
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    capabilities:
      drop: [ALL]

proxy:
  # fairlead, or haproxy to run stock HAProxy on the same files.
  engine: fairlead
  haproxyImage: docker.io/library/haproxy:3.2
  # 0 follows resources.limits.cpu, and is 2 without a limit.
  workers: 0
  resources:
    requests:
      cpu: 200m
      memory: 256Mi
  extraEnvs: []
  extraVolumeMounts: []
  # The in-memory volume for the config and the certificates.
  volumeSize: 256Mi

# TCP ports, as port: namespace/service:port.
tcp: {}

# Certificates for Ingresses with kubernetes.io/tls-acme: "true". Turning it on accepts the authority's terms.
acme:
  enabled: false
  directory: https://acme-v02.api.letsencrypt.org/directory
  email: ''
  # A Secret with the keys kid and hmac-key, for authorities that need an external account.
  externalAccountSecret: ''

rbac:
  create: true
  # With controller.scope: make no ClusterRole, not even the one to read IngressClasses.
  scope: false
  # Lets the controller create and update Secrets. Only ACME needs it.
  writeSecrets: false

serviceAccount:
  create: true
  name: ''
  annotations: {}
