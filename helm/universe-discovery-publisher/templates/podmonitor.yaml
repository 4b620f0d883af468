{{- $monitor := default dict .Values.podMonitor }}
{{- if $monitor.enabled }}
{{- if not (default dict .Values.metrics).enabled }}
{{- fail "podMonitor.enabled needs metrics.enabled, or there is nothing to scrape" }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "publisher.metadata" (list . $monitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "publisher.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      interval: {{ default "30s" $monitor.interval }}
{{- end }}
