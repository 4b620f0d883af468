{{- if .Values.publicIngress.enabled }}
{{- $paths := include "discovery.ingressPaths" . | fromJson }}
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
    - hosts: {{ keys $paths | sortAlpha | toJson }}
      {{- with .Values.publicIngress.tlsSecret }}
      secretName: {{ quote . }}
      {{- end }}
  rules:
    {{- range $host, $ofHost := $paths }}
    - host: {{ quote $host }}
      http:
        paths:
          {{- range $ofHost }}
          - path: {{ quote . }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "discovery.fullname" $ }}-public
                port:
                  name: http
          {{- end }}
    {{- end }}
{{- end }}
