{{- $values := .Values.podDisruptionBudget }}
{{- /* A budget for a lone pod would protect nothing, or block every drain. */}}
{{- if and $values.enabled (not .Values.dataDir.enabled) }}
{{- $budgets := dict "server" (list "" (pick $values (ternary "maxUnavailable" "minAvailable" (empty $values.minAvailable)))) }}
{{- if include "discovery.bundled" . }}
{{- $_ := set $budgets "etcd" (list "-etcd" (dict "maxUnavailable" 1)) }}
{{- end }}
{{- range $component, $budget := $budgets }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "discovery.metadata" (list $ $component (first $budget)) | nindent 2 }}
spec:
  {{- last $budget | toYaml | nindent 2 }}
  selector:
    matchLabels:
      {{- include "discovery.selector" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
