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
{{- end }}
