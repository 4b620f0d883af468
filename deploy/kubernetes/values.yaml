# The chart values behind universe-discovery.yaml. No secret is generated, so none is committed.
tls:
  source: existingSecret
  existingSecret: universe-discovery-tls
etcd:
  tls:
    source: certManager
