{{- $name := include "discovery.fullname" . }}
{{- $hosts := include "discovery.hosts" . | fromJsonArray }}
{{- if eq .Values.tls.source "certManager" }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "discovery.metadata" (list . "server" "") | nindent 2 }}
spec:
  secretName: {{ include "discovery.tlsSecret" . }}
  dnsNames: {{ toJson $hosts }}
  # A handshake costs the server far less with this than with RSA.
  privateKey:
    algorithm: ECDSA
    size: 256
  issuerRef:
    {{- toYaml .Values.tls.issuerRef | nindent 4 }}
{{- else if eq .Values.tls.source "selfSigned" }}
{{- $names := concat $hosts (list (printf "%s.%s.svc" $name .Release.Namespace) "localhost") }}
{{- $existing := lookup "v1" "Secret" .Release.Namespace (include "discovery.tlsSecret" .) }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "discovery.metadata" (list . "server" "-tls") | nindent 2 }}
  annotations:
    universe-discovery/names: {{ join "," $names | quote }}
type: kubernetes.io/tls
data:
  {{- if eq (dig "metadata" "annotations" "universe-discovery/names" "" $existing) (join "," $names) }}
  {{- toYaml $existing.data | nindent 2 }}
  {{- else }}
  {{- $ca := genCA "universe-discovery trial CA" 3650 }}
  {{- $pair := genSignedCert $name (list "127.0.0.1") $names 365 $ca }}
  ca.crt: {{ b64enc $ca.Cert }}
  tls.crt: {{ b64enc $pair.Cert }}
  tls.key: {{ b64enc $pair.Key }}
  {{- end }}
{{- end }}
