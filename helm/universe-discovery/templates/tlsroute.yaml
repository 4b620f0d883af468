{{- if .Values.gateway.enabled }}
apiVersion: {{ .Values.gateway.apiVersion }}
kind: TLSRoute
metadata:
  {{- include "discovery.metadata" (list . "server" "") | nindent 2 }}
spec:
  parentRefs:
    {{- toYaml .Values.gateway.parentRefs | nindent 4 }}
  hostnames: {{ include "discovery.memberHosts" . }}
  rules:
    - backendRefs:
        - name: {{ include "discovery.fullname" . }}
          port: {{ .Values.service.port }}
{{- end }}
