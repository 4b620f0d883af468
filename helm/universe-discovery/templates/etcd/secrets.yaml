{{- /*
The data of the generated secrets by role, as JSON. Each is kept if it exists. One that was deleted
is signed again by the kept CA, which is how it is renewed. Several templates need the same result,
and the values are all that they share.
*/ -}}
{{- define "discovery.generated" -}}
{{- if and (include "discovery.bundled" .) (eq .Values.etcd.tls.source "generated") (not .Values.generated) }}
{{- $name := printf "%s-etcd" (include "discovery.fullname" .) }}
{{- $ca := "" }}
{{- with (lookup "v1" "Secret" .Release.Namespace (printf "%s-ca" $name)).data }}
{{- $ca = buildCustomCert (get . "tls.crt") (get . "tls.key") }}
{{- else }}
{{- $ca = genCA "etcd-ca" 7300 }}
{{- end }}
{{- $secrets := dict "ca" (dict "tls.crt" (b64enc $ca.Cert) "tls.key" (b64enc $ca.Key)) }}
{{- $memberNames := append (include "discovery.etcdHosts" . | fromJsonArray) "localhost" }}
{{- range $role, $names := dict "member" (list (list "127.0.0.1") $memberNames) "client" (list list list) }}
{{- $data := lookup "v1" "Secret" $.Release.Namespace (printf "%s-%s" $name $role) | dig "data" dict }}
{{- if ne (get $data "ca.crt") (b64enc $ca.Cert) }}
{{- $pair := genSignedCert (printf "etcd-%s" $role) (first $names) (last $names) 1825 $ca }}
{{- $data = dict "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $pair.Cert) "tls.key" (b64enc $pair.Key) }}
{{- end }}
{{- $_ := set $secrets $role $data }}
{{- end }}
{{- $_ := set .Values "generated" $secrets }}
{{- end }}
{{- default dict .Values.generated | toJson -}}
{{- end }}

{{- range $role, $data := include "discovery.generated" . | fromJson }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "discovery.metadata" (list $ "etcd" (printf "-etcd-%s" $role)) | nindent 2 }}
type: kubernetes.io/tls
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
