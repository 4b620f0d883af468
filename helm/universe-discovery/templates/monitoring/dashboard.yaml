{{- if .Values.monitoring.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "discovery.metadata" (list . "metrics" "-dashboard" .Values.monitoring.dashboard.labels) | nindent 2 }}
data:
  universe-discovery.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
