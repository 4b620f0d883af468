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

      - alert: DiscoveryLastReplica
        expr: sum by (namespace, job) (discovery_ready) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Only one replica is ready.

      - alert: DiscoveryCacheStale
        expr: discovery_cache_staleness_seconds > 60
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A replica cannot follow etcd. It serves old keys and refuses writes. Do not restart it without a cache file.

      - alert: DiscoveryHolding
        expr: max by (namespace, job) (discovery_holding) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: etcd has lost data, or is another store. Replicas serve the keys that they have, and refuse members.

      - alert: DiscoveryCacheFileFailing
        expr: >-
          increase(discovery_cache_file_writes_total{result="failure"}[15m]) > 0
          unless ignoring (result) increase(discovery_cache_file_writes_total{result="success"}[15m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A replica cannot write its cache file, so a restart during an outage would serve old keys or none.

      - alert: DiscoveryPublicReadsFailing
        expr: >-
          sum by (namespace, job) (rate(discovery_requests_total{route=~"jwks|openid_configuration", code=~"5.."}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Verifiers are getting errors.

      - alert: DiscoveryStorageErrors
        expr: >-
          sum by (namespace, job) (rate(discovery_refusals_total{reason="storage"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Members' requests keep failing because of etcd.

      - alert: DiscoveryInternalErrors
        expr: sum by (namespace, job) (rate(discovery_requests_total{code="500"}[15m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Requests fail with 500, which is a bug.

      - alert: DiscoveryEtcdFull
        expr: >-
          sum by (namespace, job) (increase(discovery_etcd_errors_total{reason="full"}[10m])) > 0
        labels:
          severity: critical
        annotations:
          summary: etcd is out of space, and takes only deletes.

      - alert: DiscoveryEtcdCorrupt
        expr: >-
          sum by (namespace, job) (increase(discovery_etcd_errors_total{reason="corrupt"}[10m])) > 0
        labels:
          severity: critical
        annotations:
          summary: etcd has found that its nodes' data differ, and refuses all writes.

      - alert: DiscoveryEtcdDenied
        expr: >-
          sum by (namespace, job) (increase(discovery_etcd_errors_total{reason="denied", operation!="compact"}[3m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: etcd keeps refusing a replica's login, or what its role asks for.

      - alert: DiscoveryEtcdMisconfigured
        expr: >-
          sum by (namespace, job) (increase(discovery_etcd_errors_total{reason=~"mixed_clusters|too_many_operations"}[10m])) > 0
        labels:
          severity: critical
        annotations:
          summary: etcd's endpoints are in different clusters, or its limits leave no room for a write.

      - alert: DiscoveryCompactionFailing
        expr: >-
          sum by (namespace, job) (increase(discovery_compaction_failures_total[1h])) > 0
          unless sum by (namespace, job) (increase(discovery_compactions_total[1h])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: etcd's history is not being compacted, so it will fill up.

      - alert: DiscoveryHistoryChanged
        expr: >-
          sum by (namespace, job) (increase(discovery_cache_loads_total{reason=~"restored|gap"}[30m])) > 0
        labels:
          severity: warning
        annotations:
          summary: etcd was restored, or lost events. Recent writes may be gone.

      - alert: DiscoveryEndpointsDropped
        expr: >-
          max by (namespace, job) (discovery_endpoints)
          < 0.5 * max by (namespace, job) (discovery_endpoints offset 30m)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: More than half of the endpoints have gone in 30 minutes.

      - alert: DiscoveryUnreadableRecords
        expr: max by (namespace, job) (discovery_unreadable_records) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Some records cannot be read, so replicas serve their last readable keys, or 503 if they never read them.

      - alert: DiscoveryClockSkew
        expr: max by (namespace, job) (abs(discovery_clock_skew_seconds)) > 2
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Replicas' clocks differ, which puts off expiry and the retiring of keys.

      - alert: DiscoveryNearlyFull
        expr: >-
          max by (namespace, job) (discovery_stored_bytes / discovery_stored_bytes_limit) > 0.8
          or max by (namespace, job) (discovery_universes / discovery_universes_limit) > 0.8
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The service is above 80% of a limit, beyond which new members are refused.

      - alert: DiscoveryConnectionsRefused
        expr: >-
          sum by (namespace, job) (rate(discovery_refusals_total{reason="max_connections"}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Replicas are at their connection limit, and turn verifiers away too.

      - alert: DiscoveryCertificateExpiring
        expr: >-
          min by (namespace, job) (discovery_certificate_expiry_timestamp_seconds) - time() < 10 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The server certificate expires within ten days.

      - alert: DiscoveryEtcdCredentialsExpiring
        expr: >-
          min by (namespace, job, certificate) (discovery_etcd_certificate_expiry_timestamp_seconds) - time() < 10 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The replicas' certificate for etcd, or etcd's CA, expires within ten days, which will lock them out.

      - alert: DiscoveryCertificateReloadFailed
        expr: >-
          increase(discovery_certificate_reloads_total{result="failure"}[1h]) > 0
          unless ignoring (result) increase(discovery_certificate_reloads_total{result="success"}[1h]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: New certificate files are unusable. The old pair serves until a restart, which would fail.
