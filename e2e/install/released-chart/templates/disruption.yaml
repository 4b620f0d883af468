{{- if .Values.podDisruptionBudget.enabled }}
{{- $budgets := dict "server" (list "" .Values.podDisruptionBudget.maxUnavailable) }}
{{- if not .Values.externalEtcd.endpoints }}
{{- $_ := set $budgets "etcd" (list "-etcd" 1) }}
{{- end }}
{{- range $component, $budget := $budgets }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "discovery.metadata" (list $ $component (first $budget)) | nindent 2 }}
spec:
  maxUnavailable: {{ last $budget }}
  selector:
    matchLabels:
      {{- include "discovery.selector" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
