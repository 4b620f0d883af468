groups:
  - name: universe-discovery
    rules:
      - alert: DiscoveryDown
        expr: sum by (namespace, job) (discovery_ready) == 0 or absent(discovery_ready)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica is ready, so verifiers cannot fetch keys.
          runbook: docs/runbook.md#discoverydown

      - alert: DiscoveryLastReplica
        expr: sum by (namespace, job) (discovery_ready) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Only one replica is ready.
          runbook: docs/runbook.md#discoverylastreplica

      - alert: DiscoveryCacheStale
        expr: discovery_cache_staleness_seconds > 60
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A replica cannot follow etcd. It serves old keys and refuses writes. Do not restart it.
          runbook: docs/runbook.md#discoverycachestale

      - alert: DiscoveryPublicReadsFailing
        expr: >-
          sum by (namespace, job) (rate(discovery_requests_total{route=~"jwks|openid_configuration", code=~"5.."}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Verifiers are getting errors.
          runbook: docs/runbook.md#discoverypublicreadsfailing

      - alert: DiscoveryStorageErrors
        expr: >-
          sum by (namespace, job) (rate(discovery_refusals_total{reason="storage"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Members' requests keep failing because of etcd.
          runbook: docs/runbook.md#discoverystorageerrors

      - alert: DiscoveryInternalErrors
        expr: sum by (namespace, job) (rate(discovery_requests_total{code="500"}[15m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Requests fail with 500, which is a bug.
          runbook: docs/runbook.md#discoveryinternalerrors

      - alert: DiscoveryEtcdFull
        expr: >-
          sum by (namespace, job) (increase(discovery_etcd_errors_total{reason="full"}[10m])) > 0
        labels:
          severity: critical
        annotations:
          summary: etcd is out of space, and takes only deletes.
          runbook: docs/runbook.md#discoveryetcdfull

      - alert: DiscoveryHistoryChanged
        expr: >-
          sum by (namespace, job) (increase(discovery_cache_loads_total{reason=~"restored|gap"}[30m])) > 0
        labels:
          severity: warning
        annotations:
          summary: etcd was restored or wiped, or lost events. Recent writes may be gone.
          runbook: docs/runbook.md#discoveryhistorychanged

      - alert: DiscoveryEndpointsDropped
        expr: >-
          max by (namespace, job) (discovery_endpoints)
          < 0.5 * max by (namespace, job) (discovery_endpoints offset 30m)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: More than half of the endpoints have gone in 30 minutes.
          runbook: docs/runbook.md#discoveryendpointsdropped

      - alert: DiscoveryUnreadableRecords
        expr: max by (namespace, job) (discovery_unreadable_records) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Some records cannot be read, so their keys are not published.
          runbook: docs/runbook.md#discoveryunreadablerecords

      - alert: DiscoveryNearlyFull
        expr: >-
          max by (namespace, job) (discovery_stored_bytes / discovery_stored_bytes_limit) > 0.8
          or max by (namespace, job) (discovery_universes / discovery_universes_limit) > 0.8
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The service is above 80% of a limit, beyond which new members are refused.
          runbook: docs/runbook.md#discoverynearlyfull

      - alert: DiscoveryConnectionsRefused
        expr: >-
          sum by (namespace, job) (rate(discovery_refusals_total{reason="max_connections"}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Replicas are at their connection limit, and turn verifiers away too.
          runbook: docs/runbook.md#discoveryconnectionsrefused

      - alert: DiscoveryCertificateExpiring
        expr: >-
          min by (namespace, job) (discovery_certificate_expiry_timestamp_seconds) - time() < 10 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The server certificate expires within ten days.
          runbook: docs/runbook.md#discoverycertificateexpiring

      - alert: DiscoveryCertificateReloadFailed
        expr: >-
          increase(discovery_certificate_reloads_total{result="failure"}[1h]) > 0
          unless ignoring (result) increase(discovery_certificate_reloads_total{result="success"}[1h]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: New certificate files are unusable. The old pair serves until a restart, which would fail.
          runbook: docs/runbook.md#discoverycertificatereloadfailed
