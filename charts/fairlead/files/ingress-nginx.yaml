# The values of ingress-nginx's chart that are not in values.yaml. Run `npm run generate` after a change.

# These have no default, and the templates honour them.
translated:
  - revisionHistoryLimit
  - controller.allowSnippetAnnotations
  - controller.enableTopologyAwareRouting
  - controller.ingressClass
  - controller.hostname
  - controller.image.registry
  - controller.image.image
  - controller.metrics.port
  - controller.admissionWebhooks.failurePolicy

# These have no effect, and Helm's notes say so.
noted:
  - why: the Deployment has the release's name, and its containers are named controller and proxy
    values: [controller.name, controller.containerName]
  - why: Ingresses are chosen by the name of their class, and the class's controller is fairlead.dev/ingress-controller
    values: [controller.ingressClassByName, controller.ingressClassResource.controllerValue]
  - why: annotations are always parsed into typed values, and nginx text is never run
    values: [controller.enableAnnotationValidations]
  - why: there is no nginx to confine, tune or extend
    values: [controller.image.chroot, controller.image.digestChroot, controller.enableMimalloc, controller.extraModules]
  - why: set controller.podSecurityContext and controller.containerSecurityContext instead
    values:
      - controller.image.runAsNonRoot
      - controller.image.runAsUser
      - controller.image.runAsGroup
      - controller.image.allowPrivilegeEscalation
      - controller.image.seccompProfile
      - controller.image.readOnlyRootFilesystem
  - why: one replica is always elected, by a Lease that ingress-nginx does not share
    values: [controller.disableLeaderElection, controller.electionID]
  - why: the webhook runs in the controller and makes its own certificate, with no Job and no cert-manager
    values:
      - controller.admissionWebhooks.name
      - controller.admissionWebhooks.extraEnvs
      - controller.admissionWebhooks.certificate
      - controller.admissionWebhooks.key
      - controller.admissionWebhooks.createSecretJob
      - controller.admissionWebhooks.patchWebhookJob
      - controller.admissionWebhooks.patch
      - controller.admissionWebhooks.certManager
      - controller.admissionWebhooks.networkPolicyEnabled
  - why: the webhook's Service is always a plain ClusterIP
    values:
      - controller.admissionWebhooks.service.type
      - controller.admissionWebhooks.service.clusterIP
      - controller.admissionWebhooks.service.externalIPs
      - controller.admissionWebhooks.service.loadBalancerIP
      - controller.admissionWebhooks.service.loadBalancerSourceRanges
  - why: the controller always gets a token, and the proxy never does
    values: [serviceAccount.automountServiceAccountToken]
  - why: keys are agreed on elliptic curves, which need no parameters
    values: [dhParam]
  - why: tracing is built in; turn it on in controller.config
    values: [controller.opentelemetry]
  - why: Kubernetes 1.25 removed PodSecurityPolicy
    values:
      - podSecurityPolicy
      - controller.existingPsp
      - controller.admissionWebhooks.existingPsp
      - defaultBackend.existingPsp

# Helm fails unless these are empty, because traffic or settings would be lost without them.
refused:
  - why: there is no nginx template; say the same in controller.config or in annotations, and remove the value
    values: [controller.customTemplate.configMapName, controller.customTemplate.configMapKey]
  - why: GeoIP databases are not downloaded; fetch them with geoipupdate into a volume at /etc/ingress-controller/geoip in controller.sharedVolumeMounts, and remove the value
    values: [controller.maxmindLicenseKey]
  - why: the chart's ConfigMaps are in its own namespace; name another with configmap, tcp-services-configmap or udp-services-configmap in controller.extraArgs
    values: [controller.configMapNamespace, controller.tcp.configMapNamespace, controller.udp.configMapNamespace]
