{{/* Values that work, but are likely a mistake. One sentence or two on each line. */}}
{{- define "discovery.warnings" -}}
{{- $bundled := include "discovery.bundled" . }}
{{- $running := lookup "apps/v1" "Deployment" .Release.Namespace (include "discovery.fullname" .) }}
{{- with .Values }}
{{- if and (not (contains "/" .image.repository)) (not (.global).imageRegistry) }}
image.repository names no registry, so nodes will ask a public one. No image is published there: build and push your own.
{{- end }}
{{- if eq .tls.source "selfSigned" }}
The certificate is self-signed, so clouds and kOps nodes will not trust it. Set tls.source.
{{- else if not .publicUrl }}
publicUrl is empty, so each issuer depends on the host name that a client used.
{{- end }}
{{- if not .allowUniverses }}
Anyone who can reach the service can make a universe in it. Set allowUniverses to keep it private.
{{- end }}
{{- if not .backup.enabled }}
Nothing backs the keys up. Set backup.enabled.
{{- end }}
{{- if and .publicIngress.enabled (eq (include "discovery.memberHosts" $) "[]") }}
Members cannot use the Ingress. Give the TLS port a host name of its own in tls.dnsNames.
{{- end }}
{{- if gt (int .heapMiB) (include "discovery.heapFor" .resources | int) }}
heapMiB is above three quarters of the memory limit, so a replica may be killed for its memory. Set it to 0.
{{- end }}
{{- if and $bundled (gt (mul 2 .etcd.quotaBytes) (include "discovery.bytes" .etcd.persistence.size | int64)) }}
etcd.quotaBytes is above half of etcd.persistence.size, so the volume may fill before the quota does.
{{- end }}
{{- if and $bundled (or (ne .externalEtcd.prefix "/discovery") (ne (toString .externalEtcd.compactionInterval) "5m")) }}
The bundled etcd ignores externalEtcd.prefix and externalEtcd.compactionInterval.
{{- end }}
{{- if and .monitoring.prometheusRule.enabled (not .monitoring.serviceMonitor.enabled) (not .monitoring.prometheusRule.selector) }}
The alerts select the series of the ServiceMonitor, which is off. Set monitoring.prometheusRule.selector and etcdSelector.
{{- end }}
{{- if and $.Release.IsUpgrade (not $running) }}
The release had no Deployment of this name. If you renamed it, its Service has a new address: update DNS.
{{- end }}
{{- end }}
{{- end }}
