apiVersion: v2
name: universe-discovery
description: OIDC key publishing and peer discovery for Kubernetes clusters
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.27.0-0'
