# values.schema.json and the table in README.md are generated from this file.

# For a parent chart's `condition`. This chart does not read it.
enabled: true
# Replaces the chart's name in the names of objects. It is fixed at install, since volumes have it too.
nameOverride: ''
# Replaces the whole name of objects. It is fixed at install too.
fullnameOverride: ''
# Labels for every object and pod. Changing them restarts the bundled etcd, one pod at a time.
commonLabels: {}

image:
  # No image is published: build deploy/Dockerfile, push it to your registry, and name it here.
  # `global.imageRegistry` goes before a name that has no registry.
  repository: universe-discovery
  # The chart's appVersion if empty.
  tag: ''
  # Pins the image, as `sha256:...`.
  digest: ''
  pullPolicy: IfNotPresent
# For every pod, together with `global.imagePullSecrets`.
imagePullSecrets: []

# The base of every issuer, such as `https://discovery.example.com`. If empty, each request's Host is
# used. Changing it later changes every issuer, and clouds then refuse the old tokens.
publicUrl: ''
# Universe IDs. If empty, anyone who can reach the service can use it.
allowUniverses: []
# Issuers of your own, each with a `url` and the ID of its `universe`. Their hosts are added to the
# certificate, and to the Ingress if there is one, or else to the routes.
issuers: []
logLevel: info
# How long the keys of a replaced kOps node stay published.
retiredKeyGrace: 24h
# Any limit of the server, by its flag's name in camel case. These three keep a replica within the
# memory below, so raise them together with it.
limits:
  maxTotalBytes: 192MiB
  maxConnections: 5000
  maxWatches: 4000
# More flags for the replicas. Backups do not see them.
extraArgs: []
# More variables for the replicas and the backups. `NODE_OPTIONS` is added to the heap's size.
extraEnv: []
# More volumes for the replicas and the backups.
extraVolumes: []
extraVolumeMounts: []

replicaCount: 3
# The request holds 100,000 endpoints, and the limit holds the most that `limits` lets in. There is no
# CPU limit, because throttling would delay public reads.
resources:
  requests:
    cpu: 250m
    memory: 640Mi
  limits:
    memory: 4Gi
# Node's heap. With 0 it is three quarters of the memory limit.
heapMiB: 0
# How long a stopping pod keeps serving. It must outlast the load balancer's health check.
shutdownDelaySeconds: 20
podAnnotations: {}
podLabels: {}
# For every pod.
priorityClassName: ''
# For every pod but etcd's, as are the tolerations.
nodeSelector: {}
tolerations: []
affinity: {}
# If empty, pods are spread over nodes and zones as far as the cluster allows.
topologySpreadConstraints: []
# For every pod. Set it to null where the platform assigns IDs, as OpenShift does.
podSecurityContext:
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
# For every container, merged over settings that meet the restricted Pod Security level.
securityContext: {}

# The account of every pod but etcd's. No pod gets its token.
serviceAccount:
  create: false
  # If empty, the Deployment's name with `create`, and else the namespace's default account.
  name: ''
  annotations: {}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1
  # Takes the place of maxUnavailable if it is not 0.
  minAvailable: 0

autoscaling:
  # Turning it on for a running release leaves one replica until the autoscaler acts.
  enabled: false
  minReplicas: 3
  maxReplicas: 10
  # Of the CPU request. A replica can use one core, which is 400 here.
  targetCPUUtilizationPercentage: 200

# The server certificate. Clouds and kOps nodes accept only one from a public CA.
tls:
  # selfSigned (for a trial), certManager or existingSecret.
  source: selfSigned
  # Names for the certificate and the routes, beside the host of publicUrl.
  dnsNames: []
  # For existingSecret: a kubernetes.io/tls Secret with the full chain.
  existingSecret: ''
  # For certManager.
  issuerRef:
    name: ''
    kind: ClusterIssuer
    group: cert-manager.io

# The TLS port. A member is known by its client certificate, so nothing before the pod may end TLS.
service:
  # LoadBalancer if empty, or ClusterIP with a gateway or a route.
  type: ''
  # AWS IAM fetches from 443 only.
  port: 443
  # With 0, Kubernetes chooses.
  nodePort: 0
  annotations: {}
  labels: {}
  # Local keeps clients' addresses, which the per-address limits and the audit log need.
  externalTrafficPolicy: Local
  ipFamilyPolicy: ''
  loadBalancerClass: ''
  loadBalancerIP: ''
  loadBalancerSourceRanges: []

proxyProtocol:
  # The ranges of your load balancers. Connections from them must start with a PROXY header.
  trustedCidrs: []

gateway:
  enabled: false
  # Whichever version of TLSRoute your Gateway API release serves.
  apiVersion: gateway.networking.k8s.io/v1alpha2
  # Listeners with protocol TLS and tls.mode Passthrough.
  parentRefs: []

# On OpenShift, passes TLS through the router, with a Route for each of the members' host names.
route:
  enabled: false
  annotations: {}
  labels: {}

# Serves the public documents at publicUrl through an Ingress. Members then need another host name
# for the TLS port, in tls.dnsNames.
publicIngress:
  enabled: false
  className: ''
  annotations: {}
  # The Secret with the Ingress's certificate. If empty, the controller uses its default.
  tlsSecret: ''

networkPolicy:
  enabled: false
  # Who may reach the metrics ports. If empty, any pod in the cluster.
  metricsFrom: []
  # Where an external etcd is, as egress rules. If empty, its egress is not restricted.
  etcdEgress: []

# Each replica keeps a copy of etcd's data in an emptyDir. It serves that after a restart of its
# container in an outage, and you can import it into a new etcd.
cache:
  enabled: true
  # An older copy is not served.
  maxAge: 7d

# Set this once the service is in use. A new replica then takes an empty store for a loss, and answers
# 503 until you run recover or accept-store, where it would otherwise serve no keys.
requireStore: false

# Exports the store to a volume on a schedule.
backup:
  enabled: false
  schedule: '17 */6 * * *'
  # How many exports stay on the volume.
  keep: 28
  # DiscoveryBackupOld fires when the last success is older than this.
  maxAgeHours: 13
  # A claim of your own. If empty, the chart makes one, which outlives the release.
  existingClaim: ''
  size: 8Gi
  storageClassName: ''
  resources:
    requests:
      cpu: 100m
      memory: 256Mi
    limits:
      memory: 1Gi

helmTest:
  # How long `helm test` waits for the replicas to load their store, and for DNS to forget old pods.
  patienceSeconds: 120

# One pod that keeps the data on a volume, with no etcd. Each restart is a short outage.
dataDir:
  enabled: false
  # A claim of your own. If empty, the chart makes one, which outlives the release.
  existingClaim: ''
  size: 2Gi
  storageClassName: ''

# The bundled etcd, with mutual TLS. It is left out with externalEtcd.endpoints or dataDir.enabled.
etcd:
  # 3, or 1 for a trial. It is fixed at install.
  replicaCount: 3
  image:
    repository: gcr.io/etcd-development/etcd
    tag: v3.5.36
    digest: ''
    pullPolicy: IfNotPresent
  tls:
    # generated, certManager or existingSecret. Generated secrets are kept by looking them up, so
    # tools that only render the chart, such as Argo CD, must use one of the other two.
    source: generated
    # For existingSecret: each holds ca.crt, tls.crt and tls.key.
    memberSecret: ''
    clientSecret: ''
  # Set it to existing while a pod that lost its volume rejoins. It restarts nothing.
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
  # Never puts two etcd pods on one node. It needs three nodes, and is best set at install.
  separateNodes: false
  extraArgs: []
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  # If empty, the priorityClassName above.
  priorityClassName: ''
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []

externalEtcd:
  # The client URLs of an etcd that you run.
  endpoints: []
  prefix: /discovery
  # A Secret with ca.crt.
  caSecret: ''
  # A Secret with tls.crt and tls.key. It may be the same one.
  clientSecret: ''
  user: ''
  # A Secret whose key "password" holds the user's password.
  passwordSecret: ''
  # Compaction affects every user of an etcd. Set it to '0' if something else compacts it.
  compactionInterval: 5m

monitoring:
  # This and prometheusRule need the Prometheus Operator.
  serviceMonitor:
    enabled: false
    interval: 30s
    # What your Prometheus selects it by.
    labels: {}
  prometheusRule:
    enabled: false
    # What your Prometheus selects it by.
    labels: {}
    # The names of alerts to leave out.
    disabled: []
    # Labels for every alert, such as a team.
    alertLabels: {}
    # The web address of docs/runbook.md in your copy of the repository. Each alert's `runbook_url` adds
    # its anchor. The default is only a path, which no browser can open.
    runbookUrl: docs/runbook.md
    # The label matchers for the replicas' series. If empty, those that the ServiceMonitor gives.
    selector: ''
    # The same for the bundled etcd.
    etcdSelector: ''
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: '1'
