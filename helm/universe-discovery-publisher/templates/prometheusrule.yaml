{{- if .Values.prometheusRule.enabled }}
{{- $name := include "publisher.name" . }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "publisher.metadata" (list . .Values.prometheusRule.labels) | nindent 2 }}
spec:
  groups:
    - name: universe-discovery-publisher
      rules:
        - alert: DiscoveryPublisherFailing
          expr: >-
            increase(kube_pod_container_status_restarts_total{namespace="{{ .Release.Namespace }}",pod=~"{{ $name }}-.*",container="publisher"}[1h]) > 1.5
          labels:
            severity: warning
          annotations:
            summary: The publisher keeps giving up, so the cluster's next signing key will not be published.
            runbook_url: {{ print .Values.prometheusRule.runbookUrl "#discoverypublisherfailing" | quote }}
        {{- /* A PodMonitor's job is its namespace and name. */}}
        {{- $own := printf "namespace=%q,job=\"%s/%s\"" .Release.Namespace .Release.Namespace $name }}
        {{- /*
        A foreign key waits out the round in which a rotation may have reached only some API servers.
        A missing key waits out the five minutes for which a cache in front may keep the old JWKS.
        */}}
        {{- range list
          (list "DiscoveryForeignKey" "foreign-key" "3m" "critical" "The issuer serves, or lately served, a key that is not this cluster's.")
          (list "DiscoveryMissingKey" "missing-key" "10m" "critical" "The issuer lacks a key of this cluster, or does not answer.")
          (list "DiscoveryWrongIssuer" "wrong-issuer" "10m" "critical" "The cluster signs its tokens as another issuer, so clouds refuse them.")
          (list "DiscoveryMemberExpiring" "expiring" "10m" "warning" "The publisher's certificate, or its CA's, is near its end.")
        }}
        - alert: {{ index . 0 }}
          # The range bridges the pauses of a pod that keeps restarting.
          expr: >-
            max by (namespace, job) (last_over_time(discovery_publisher_problems{ {{- $own }},kind="{{ index . 1 }}"}[6m])) > 0
          for: {{ index . 2 }}
          labels:
            severity: {{ index . 3 }}
          annotations:
            summary: {{ index . 4 | quote }}
            runbook_url: {{ print $.Values.prometheusRule.runbookUrl "#" (lower (index . 0)) | quote }}
        {{- end }}
{{- end }}
