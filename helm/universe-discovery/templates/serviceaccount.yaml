{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "discovery.serviceAccount" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "discovery.labels" (list . "server") | nindent 4 }}
  {{- include "discovery.given" (list .Values.serviceAccount "annotations") | indent 2 }}
automountServiceAccountToken: false
{{- end }}
