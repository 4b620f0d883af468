{{- $type := include "discovery.serviceType" . }}
apiVersion: v1
kind: Service
metadata:
  {{- include "discovery.metadata" (list . "server" "") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $type }}
  {{- if ne $type "ClusterIP" }}
  externalTrafficPolicy: {{ .Values.service.externalTrafficPolicy }}
  {{- end }}
  {{- if eq $type "LoadBalancer" }}
  {{- with .Values.service.loadBalancerClass }}
  loadBalancerClass: {{ quote . }}
  {{- end }}
  {{- with .Values.service.loadBalancerSourceRanges }}
  loadBalancerSourceRanges:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- end }}
  selector:
    {{- include "discovery.selector" (list . "server") | nindent 4 }}
  ports:
    - name: tls
      port: {{ .Values.service.port }}
      targetPort: https
---
# Apart from the Service above, so that no load balancer ever exposes it.
apiVersion: v1
kind: Service
metadata:
  {{- include "discovery.metadata" (list . "metrics" "-metrics") | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "discovery.selector" (list . "server") | nindent 4 }}
  ports:
    - name: metrics
      port: 9090
      targetPort: metrics
