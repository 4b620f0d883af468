apiVersion: v2
name: universe-discovery-publisher
description: Keeps a cluster's service-account keys published in universe-discovery
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: '>=1.21.0-0'
keywords: [oidc, jwks, workload-identity]
