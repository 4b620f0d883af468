# values.schema.json and the table in README.md are generated from this file.

# For a parent chart's `condition`. This chart does not read it.
enabled: true
# The name of the objects. If empty, the release's name.
fullnameOverride: ''
# Labels for every object and the pod.
commonLabels: {}

image:
  # No image is published: build deploy/Dockerfile, push it to your registry, and name it here.
  repository: universe-discovery
  # The chart's appVersion if empty.
  tag: ''
  # Pins the image, as `sha256:...`.
  digest: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

# A Secret whose key "kubeconfig" is the member's kubeconfig. A renewed one is read without a restart.
memberSecret: member
# How often the cluster's keys are read and published.
every: 1m
# How long the cluster must have lacked a key before it is withdrawn.
withdrawAfter: 1h
# The pod exits with an error once every round has failed for this long. The keys stay published.
giveUpAfter: 5m
# The issuer that the cluster is meant to sign as, if that is a mirror. If empty, the service names it.
issuer: ''
# Reads the JWKS at the members' address, for a pod that cannot reach the public issuer. The check then
# misses whatever a proxy in front of the issuer changes.
checkAtServer: false
# Other members whose keys belong in the issuer, such as the other cluster of a blue and green pair.
expectPublishers: []
# Foreign keys that have been dealt with, or a time for all that were removed by then.
acknowledge: []
# More flags for `discoveryctl publish`.
extraArgs: []
# More variables, such as HTTPS_PROXY.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

resources:
  requests:
    cpu: 10m
    memory: 96Mi
  limits:
    memory: 192Mi
podAnnotations: {}
podLabels: {}
priorityClassName: ''
nodeSelector: {}
tolerations: []
affinity: {}
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

metrics:
  # Serves /metrics, on the container's port named "metrics".
  enabled: true
  port: 9090
# Has the Prometheus Operator scrape that port.
podMonitor:
  enabled: false
  # What your Prometheus selects it by.
  labels: {}
  interval: 30s

# Alerts for the Prometheus Operator. The one on the pod's exits needs kube-state-metrics, and those on
# the issuer's problems need `podMonitor`.
prometheusRule:
  enabled: false
  # What your Prometheus selects it by.
  labels: {}
  # The web address of docs/runbook.md in your copy of the repository. Each alert's `runbook_url` adds
  # its anchor. The default is only a path, which no browser can open.
  runbookUrl: docs/runbook.md
