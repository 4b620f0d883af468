{{- $type := include "discovery.serviceType" . }}
apiVersion: v1
kind: Service
metadata:
  {{- include "discovery.metadata" (list . "server" "" .Values.service.labels) | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $type }}
  {{- include "discovery.given" (list .Values.service "ipFamilyPolicy") | indent 2 }}
  {{- if ne $type "ClusterIP" }}
  externalTrafficPolicy: {{ .Values.service.externalTrafficPolicy }}
  {{- end }}
  {{- if eq $type "LoadBalancer" }}
  {{- include "discovery.given" (list .Values.service "loadBalancerClass" "loadBalancerIP" "loadBalancerSourceRanges") | indent 2 }}
  {{- end }}
  selector:
    {{- include "discovery.selector" (list . "server") | nindent 4 }}
  ports:
    - name: tls
      port: {{ .Values.service.port }}
      targetPort: https
      {{- if ne $type "ClusterIP" }}
      {{- include "discovery.given" (list .Values.service "nodePort") | indent 6 }}
      {{- end }}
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
