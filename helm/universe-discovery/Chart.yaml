apiVersion: v2
name: universe-discovery
description: OIDC key publishing and peer discovery for Kubernetes clusters
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: '>=1.27.0-0'
keywords: [oidc, jwks, workload-identity, kops]
# The project has no address. Whoever publishes this chart adds home, sources and maintainers.
