{{- if .Values.monitoring.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "discovery.metadata" (list . "metrics" "" .Values.monitoring.serviceMonitor.labels) | nindent 2 }}
spec:
  # The replicas, and the bundled etcd if there is one.
  selector:
    matchLabels:
      {{- omit (include "discovery.selector" (list . "metrics") | fromYaml) "app.kubernetes.io/component" | toYaml | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .Values.monitoring.serviceMonitor.interval }}
{{- end }}
