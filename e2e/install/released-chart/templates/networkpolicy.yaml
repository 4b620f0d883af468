{{- define "discovery.peer" -}}
- podSelector:
    matchLabels:
      {{- include "discovery.selector" . | nindent 6 }}
{{- end }}

{{- define "discovery.dnsEgress" -}}
- ports:
    - port: 53
      protocol: UDP
    - port: 53
      protocol: TCP
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $bundled := not .Values.externalEtcd.endpoints }}
{{- $scrapers := default (list (dict "namespaceSelector" dict)) .Values.networkPolicy.metricsFrom }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "discovery.metadata" (list . "server" "") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "discovery.selector" (list . "server") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - port: 8443
    - ports:
        - port: 9090
      from:
        {{- include "discovery.peer" (list . "test") | nindent 8 }}
        {{- toYaml $scrapers | nindent 8 }}
  egress:
    {{- include "discovery.dnsEgress" . | nindent 4 }}
    {{- if $bundled }}
    - ports:
        - port: 2379
      to:
        {{- include "discovery.peer" (list . "etcd") | nindent 8 }}
    {{- else }}
    {{- default (list dict) .Values.networkPolicy.etcdEgress | toYaml | nindent 4 }}
    {{- end }}
{{- if $bundled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "discovery.selector" (list . "etcd") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - port: 2379
      from:
        {{- include "discovery.peer" (list . "server") | nindent 8 }}
    - ports:
        - port: 2380
      from:
        {{- include "discovery.peer" (list . "etcd") | nindent 8 }}
    - ports:
        - port: 2381
      from:
        {{- toYaml $scrapers | nindent 8 }}
  egress:
    {{- include "discovery.dnsEgress" . | nindent 4 }}
    - ports:
        - port: 2380
      to:
        {{- include "discovery.peer" (list . "etcd") | nindent 8 }}
{{- end }}
{{- end }}
