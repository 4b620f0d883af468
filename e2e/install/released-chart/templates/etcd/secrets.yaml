{{- /*
Each secret is kept if it exists. One that was deleted is signed again by the kept CA, which is how
it is renewed. They share this file because a CA made here is not visible from another.
*/ -}}
{{- if and (not .Values.externalEtcd.endpoints) (eq .Values.etcd.tls.source "generated") }}
{{- $name := printf "%s-etcd" (include "discovery.fullname" .) }}
{{- $ca := "" }}
{{- with (lookup "v1" "Secret" .Release.Namespace (printf "%s-ca" $name)).data }}
{{- $ca = buildCustomCert (get . "tls.crt") (get . "tls.key") }}
{{- else }}
{{- $ca = genCA "etcd-ca" 7300 }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd-ca") | nindent 2 }}
type: kubernetes.io/tls
data:
  tls.crt: {{ b64enc $ca.Cert }}
  tls.key: {{ b64enc $ca.Key }}
{{- $memberNames := append (include "discovery.etcdHosts" . | fromJsonArray) "localhost" }}
{{- range $role, $names := dict "member" (list (list "127.0.0.1") $memberNames) "client" (list list list) }}
{{- $existing := lookup "v1" "Secret" $.Release.Namespace (printf "%s-%s" $name $role) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "discovery.metadata" (list $ "etcd" (printf "-etcd-%s" $role)) | nindent 2 }}
type: kubernetes.io/tls
data:
  {{- if eq (dig "data" "ca.crt" "" $existing) (b64enc $ca.Cert) }}
  {{- toYaml $existing.data | nindent 2 }}
  {{- else }}
  {{- $pair := genSignedCert (printf "etcd-%s" $role) (first $names) (last $names) 1825 $ca }}
  ca.crt: {{ b64enc $ca.Cert }}
  tls.crt: {{ b64enc $pair.Cert }}
  tls.key: {{ b64enc $pair.Key }}
  {{- end }}
{{- end }}
{{- end }}
