{{- if .Values.publicIngress.enabled }}
{{- $host := include "discovery.publicHost" . }}
apiVersion: v1
kind: Service
metadata:
  {{- include "discovery.metadata" (list . "server" "-public") | nindent 2 }}
spec:
  selector:
    {{- include "discovery.selector" (list . "server") | nindent 4 }}
  ports:
    - name: http
      port: 80
      targetPort: public
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "discovery.metadata" (list . "server" "") | nindent 2 }}
  {{- include "discovery.given" (list .Values.publicIngress "annotations") | indent 2 }}
spec:
  {{- with .Values.publicIngress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls:
    - hosts: [{{ quote $host }}]
      {{- with .Values.publicIngress.tlsSecret }}
      secretName: {{ quote . }}
      {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: {{ (urlParse .Values.publicUrl).path | trimSuffix "/" | default "/" | quote }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "discovery.fullname" . }}-public
                port:
                  name: http
{{- end }}
