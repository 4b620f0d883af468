{{- if and (not .Values.externalEtcd.endpoints) (eq .Values.etcd.tls.source "certManager") }}
{{- $name := printf "%s-etcd" (include "discovery.fullname" .) }}
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd-root") | nindent 2 }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd-ca") | nindent 2 }}
spec:
  secretName: {{ $name }}-ca
  commonName: etcd-ca
  isCA: true
  duration: 175200h
  # etcd reads its CA only at the start, so a renewal must keep the key.
  privateKey:
    rotationPolicy: Never
  issuerRef:
    name: {{ $name }}-root
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd") | nindent 2 }}
spec:
  ca:
    secretName: {{ $name }}-ca
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd-member") | nindent 2 }}
spec:
  secretName: {{ $name }}-member
  commonName: etcd-member
  dnsNames: {{ append (include "discovery.etcdHosts" . | fromJsonArray) "localhost" | toJson }}
  ipAddresses: [127.0.0.1]
  usages: [digital signature, key encipherment, server auth, client auth]
  issuerRef:
    name: {{ $name }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd-client") | nindent 2 }}
spec:
  secretName: {{ $name }}-client
  commonName: etcd-client
  usages: [digital signature, key encipherment, client auth]
  issuerRef:
    name: {{ $name }}
{{- end }}
