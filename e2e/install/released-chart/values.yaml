# The reference for this chart. values.schema.json is generated from it, and refuses unknown keys.

nameOverride: ''
fullnameOverride: ''

image:
  # No image is published: build deploy/Dockerfile, push it to your registry, and name it here.
  repository: universe-discovery
  # The chart's appVersion if empty.
  tag: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The base of every issuer, such as https://discovery.example.com. If empty, each request's Host is
# used. Changing it later changes every issuer, and clouds then refuse the old tokens.
publicUrl: ''
# Universe IDs. If empty, anyone who can reach the service can use it.
allowUniverses: []
logLevel: info
retiredKeyGrace: 24h
# Any limit from docs/limits.md, by its flag's name in camel case.
limits:
  # Keeps the data within the memory below. Raise the two together: see docs/sizing.md.
  maxTotalBytes: 192MiB
extraArgs: []
extraEnv: []

replicaCount: 3
# Enough for 100,000 endpoints. There is no CPU limit, because throttling would delay public reads.
resources:
  requests:
    cpu: 250m
    memory: 384Mi
  limits:
    memory: 2Gi
# Node's heap. Keep it near three quarters of the memory limit.
heapMiB: 1536
# How long a stopping pod keeps serving. It must outlast the load balancer's health check.
shutdownDelaySeconds: 20
podAnnotations: {}
podLabels: {}
priorityClassName: ''
nodeSelector: {}
tolerations: []
affinity: {}
# If empty, pods are spread over nodes and zones as far as the cluster allows.
topologySpreadConstraints: []
# For every pod. Set these to null where the platform assigns IDs, as OpenShift does.
podSecurityContext:
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

autoscaling:
  enabled: false
  minReplicas: 3
  maxReplicas: 10
  # Of the CPU request. A replica can use one core, which is 400 here.
  targetCPUUtilizationPercentage: 200

# The server certificate. Clouds and kOps nodes accept only one from a public CA.
tls:
  # selfSigned (for a trial), certManager or existingSecret.
  source: selfSigned
  # Names for the certificate and the TLSRoute, beside the host of publicUrl.
  dnsNames: []
  # For existingSecret: a kubernetes.io/tls Secret with the full chain.
  existingSecret: ''
  # For certManager.
  issuerRef:
    name: ''
    kind: ClusterIssuer
    group: cert-manager.io

# TLS must end in the pod: a member's identity is its client certificate, which a proxy that ends
# TLS cannot pass on. So the choices are a TCP load balancer or TLS passthrough, and no Ingress.
service:
  # LoadBalancer if empty, or ClusterIP with a gateway.
  type: ''
  # AWS IAM fetches from 443 only.
  port: 443
  annotations: {}
  # Local keeps clients' addresses, which the per-address limits and the audit log need.
  externalTrafficPolicy: Local
  loadBalancerClass: ''
  loadBalancerSourceRanges: []

gateway:
  enabled: false
  # Whichever version of TLSRoute your Gateway API release serves.
  apiVersion: gateway.networking.k8s.io/v1alpha2
  # Listeners with protocol TLS and tls.mode Passthrough.
  parentRefs: []

networkPolicy:
  enabled: false
  # Who may reach the metrics ports. If empty, any pod in the cluster.
  metricsFrom: []
  # Where an external etcd is, as egress rules. If empty, its egress is not restricted.
  etcdEgress: []

# The bundled etcd: three members, with mutual TLS. It is left out when externalEtcd has endpoints.
etcd:
  image:
    repository: gcr.io/etcd-development/etcd
    tag: v3.5.21
    pullPolicy: IfNotPresent
  tls:
    # generated, certManager or existingSecret. Generated secrets are kept by looking them up, so
    # tools that only render the chart, such as Argo CD, must use one of the other two.
    source: generated
    # For existingSecret: each holds ca.crt, tls.crt and tls.key. See docs/install.md.
    memberSecret: ''
    clientSecret: ''
  # Set to existing while a member that lost its volume rejoins. It restarts nothing.
  initialClusterState: new
  quotaBytes: 2147483648
  # Kubernetes does not let these change after the install.
  persistence:
    size: 8Gi
    storageClassName: ''
  resources:
    requests:
      cpu: 250m
      memory: 512Mi
    limits:
      memory: 2Gi
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []

externalEtcd:
  endpoints: []
  prefix: /discovery
  # A Secret with ca.crt, and one with tls.crt and tls.key. They may be the same Secret.
  caSecret: ''
  clientSecret: ''
  # A user, and a Secret whose key "password" holds its password.
  user: ''
  passwordSecret: ''
  # Compaction affects every user of an etcd. Set it to '0' if something else compacts it.
  compactionInterval: 5m

# The first two need the Prometheus Operator. Their labels are what your Prometheus selects by.
monitoring:
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: '1'
