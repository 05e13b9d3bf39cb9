# docs/install.md describes every value. The names are ingress-nginx's wherever the meaning is the same.

nameOverride: ''
fullnameOverride: ''
namespaceOverride: ''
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
  configAnnotations: {}
  # Headers for every response, and for every request to a pod, as name: value.
  addHeaders: {}
  proxySetHeaders: {}
  tcp:
    annotations: {}
  udp:
    annotations: {}
  # More flags for the controller, as name: value.
  extraArgs: {}
  extraEnvs: []
  extraVolumes: []
  # Mounts for the controller alone, and for both containers.
  extraVolumeMounts: []
  sharedVolumeMounts: []
  extraContainers: []
  extraInitContainers: []

  ingressClassResource:
    name: fairlead
    enabled: true
    default: false
    annotations: {}
    parameters: {}
    # More IngressClasses to make and serve.
    aliases: []
  # Classes to serve beside another controller, such as [nginx] during a move. Their status is left to it.
  extraIngressClasses: []
  # Those of them whose status to write all the same.
  statusClasses: []
  # Also serve the Ingresses that name no class, even if this class is not the default.
  watchIngressWithoutClass: false
  # Serve only these namespaces, separated by commas. Empty means the release's own.
  scope:
    enabled: false
    namespace: ''
    # Without enabled: serve only the namespaces with these labels, such as team=shop.
    namespaceSelector: ''
  # Copy the Service's address, or that of another NAMESPACE/NAME, into the status of Ingresses.
  # Without a Service to publish, they get the addresses of the pods' nodes.
  publishService:
    enabled: true
    pathOverride: ''
  reportNodeInternalIp: false
  # How long a silent leader keeps the lead, such as 30s.
  electionTTL: ''
  # Refuse Ingresses, TCPServices and RoutePolicies that could not be served. It never blocks writes when it is down.
  admissionWebhooks:
    enabled: false
    port: 9443
    timeoutSeconds: 5
    namespaceSelector: {}
    objectSelector: {}
    annotations: {}
    labels: {}
    service:
      annotations: {}
      servicePort: 443
  # Gateway API, if the cluster has its CRDs. docs/gateway-cluster.md describes these.
  gateway:
    enabled: true
    # Grant the rights even without the CRDs, so that they are picked up when they come.
    beforeCrds: false
    createClass: true
    # Empty for the name of the IngressClass.
    className: ''
    controllerName: ''
    # A range of the nodes' own addresses, of which each Gateway gets one in place of a load balancer.
    addresses: ''
    # The Service that each Gateway gets.
    service:
      # Empty for LoadBalancer, or with addresses for ClusterIP.
      type: ''
      annotations: {}
      labels: {}
      allocateLoadBalancerNodePorts: ''
      externalTrafficPolicy: ''
      ipFamilies: []
      ipFamilyPolicy: ''
      loadBalancerClass: ''
      loadBalancerSourceRanges: []
  # Also serve HTTP/3: opens each HTTPS port for UDP too, and advertises it with Alt-Svc.
  http3:
    enabled: false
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
  dnsConfig: {}
  hostAliases: []
  healthCheckHost: ''
  healthCheckPath: /healthz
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
    # Switch this off to have only the internal Service.
    external:
      enabled: true
      labels: {}
    appProtocol: false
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
      udp: {}
    # More ports of the Service, such as those of TCPServices.
    extraPorts: []
    allocateLoadBalancerNodePorts: ''
    clusterIP: ''
    clusterIPs: []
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
      labels: {}
      appProtocol: false
      nodePorts:
        http: ''
        https: ''
        tcp: {}
        udp: {}
      allocateLoadBalancerNodePorts: ''
      clusterIP: ''
      clusterIPs: []
      externalIPs: []
      externalTrafficPolicy: ''
      healthCheckNodePort: 0
      loadBalancerClass: ''
      loadBalancerIP: ''
      loadBalancerSourceRanges: []
      trafficDistribution: ''
      # While these are empty, they are those of the first Service.
      type: ''
      ports: {}
      targetPorts: {}
      ipFamilies: []
      ipFamilyPolicy: ''
      sessionAffinity: ''

  metrics:
    enabled: false
    # The name of the controller's port in the Service.
    portName: controller
    service:
      enabled: true
      type: ClusterIP
      annotations: {}
      labels: {}
      # 0 is the health port's number.
      servicePort: 0
      nodePort: ''
      clusterIP: ''
      externalIPs: []
      externalTrafficPolicy: ''
      loadBalancerIP: ''
      loadBalancerSourceRanges: []
    serviceMonitor:
      enabled: false
      namespace: ''
      additionalLabels: {}
      scrapeInterval: 30s
      relabelings: []
      metricRelabelings: []
      annotations: {}
      namespaceSelector: {}
      scrapeTimeout: ''
      # A certificate's namespace label is the Secret's, not the pod's.
      honorLabels: true
      jobLabel: ''
      targetLabels: []
      labelLimit: 0
      labelNameLengthLimit: 0
      labelValueLengthLimit: 0
      sampleLimit: 0
      targetLimit: 0
    prometheusRule:
      enabled: false
      namespace: ''
      additionalLabels: {}
      annotations: {}
      rules: []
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
    annotations: {}
  # More metrics for the HorizontalPodAutoscaler.
  autoscalingTemplate: []
  # A ScaledObject for KEDA, in place of autoscaling.
  keda:
    enabled: false
    apiVersion: keda.sh/v1alpha1
    minReplicas: 2
    maxReplicas: 10
    pollingInterval: 30
    cooldownPeriod: 300
    restoreToOriginalReplicaCount: false
    triggers: []
    behavior: {}
    fallback: {}
    scaledObject:
      annotations: {}
  # The PodDisruptionBudget, made when there are several replicas. maxUnavailable wins if it is set.
  minAvailable: 1
  maxUnavailable: ''
  unhealthyPodEvictionPolicy: ''

  # After SIGTERM a pod is unready but serves for this long. It drains for the rest of the grace period.
  shutdownDelaySeconds: 10
  terminationGracePeriodSeconds: 300
  updateStrategy: {}
  minReadySeconds: 0
  progressDeadlineSeconds: 0
  revisionHistoryLimit: 10
  # Times and thresholds for the probes of both containers.
  startupProbe: {}
  readinessProbe: {}
  livenessProbe: {}
  lifecycle: {}

  # The requests of both containers cover 10,000 Ingresses, and two workers without traffic.
  resources:
    requests:
      cpu: 50m
      memory: 192Mi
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
  runtimeClassName: ''
  shareProcessNamespace: false
  resizePolicy: []
  # As name: value.
  sysctls: {}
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
  # The volume on the node's disk for buffered request bodies.
  bufferVolumeSize: 2Gi

# The web application firewall, in a container of its own. It inspects only the routes that ask for it.
waf:
  enabled: false
  # How many requests of one namespace are inspected at once. Each takes up to a core, and about 80 MiB.
  workers: 1
  resources:
    requests:
      cpu: 100m
      memory: 256Mi
  # For files that the ConfigMap's rules name. Their volumes go in controller.extraVolumes.
  extraVolumeMounts: []

# Pods of your own image, for requests that match no rule and for error pages. Without them the proxy answers 404.
defaultBackend:
  enabled: false
  name: defaultbackend
  image:
    # Either repository, or registry and image.
    repository: ''
    registry: ''
    image: ''
    tag: ''
    digest: ''
    pullPolicy: IfNotPresent
    runAsNonRoot: true
    runAsUser: 65534
    runAsGroup: 65534
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    seccompProfile:
      type: RuntimeDefault
  port: 8080
  extraArgs: {}
  extraEnvs: []
  extraVolumes: []
  extraVolumeMounts: []
  # Each has a name, data, and perhaps labels.
  extraConfigMaps: []
  readinessProbe: {}
  livenessProbe: {}
  replicaCount: 1
  minAvailable: 1
  maxUnavailable: ''
  unhealthyPodEvictionPolicy: ''
  autoscaling:
    enabled: false
    minReplicas: 1
    maxReplicas: 2
    targetCPUUtilizationPercentage: 50
    targetMemoryUtilizationPercentage: 50
    annotations: {}
  updateStrategy: {}
  minReadySeconds: 0
  resources: {}
  labels: {}
  podLabels: {}
  podAnnotations: {}
  nodeSelector:
    kubernetes.io/os: linux
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []
  priorityClassName: ''
  runtimeClassName: ''
  podSecurityContext: {}
  containerSecurityContext: {}
  networkPolicy:
    enabled: false
  service:
    type: ClusterIP
    servicePort: 80
    annotations: {}
    clusterIP: ''
    clusterIPs: []
    externalIPs: []
    loadBalancerIP: ''
    loadBalancerSourceRanges: []
  serviceAccount:
    create: true
    name: ''
    automountServiceAccountToken: false

# TCP and UDP ports, as port: namespace/service:port.
tcp: {}
udp: {}
# Names those ports PREFIX-PORT-tcp, in place of tcp-PORT, and likewise for UDP.
portNamePrefix: ''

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
