{{/* Short enough that a StatefulSet's name and its pods' labels stay within their limits. */}}
{{- define "discovery.fullname" -}}
{{- $name := default .Chart.Name .Values.nameOverride -}}
{{- $joined := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{- default $joined .Values.fullnameOverride | trunc 46 | trimSuffix "-" -}}
{{- end }}

{{/* These three take a list: the root context, and a component. */}}
{{- define "discovery.selector" -}}
{{- $ := first . -}}
app.kubernetes.io/name: {{ default $.Chart.Name $.Values.nameOverride | quote }}
app.kubernetes.io/instance: {{ $.Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "discovery.labels" -}}
{{- $ := first . -}}
{{ include "discovery.selector" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
{{- end }}

{{- define "discovery.spread" -}}
{{- range $key := list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
- topologyKey: {{ $key }}
  maxSkew: 1
  whenUnsatisfiable: ScheduleAnyway
  labelSelector:
    matchLabels:
      {{- include "discovery.selector" $ | nindent 6 }}
{{- end }}
{{- end }}

{{/* Takes the root context, a component, and a suffix for the name. Its labels come last. */}}
{{- define "discovery.metadata" -}}
{{- $ := first . -}}
name: {{ include "discovery.fullname" $ }}{{ last . }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "discovery.labels" (initial .) | nindent 2 }}
{{- end }}

{{- define "discovery.image" -}}
{{ .Values.image.repository }}:{{ default .Chart.AppVersion .Values.image.tag }}
{{- end }}

{{/* With discovery.containerSecurity, this meets the restricted Pod Security level. */}}
{{- define "discovery.podBasics" -}}
automountServiceAccountToken: false
# Service links would set DISCOVERY_* and ETCD_* variables, which both programs read as flags.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
  {{- with .Values.podSecurityContext }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- with .Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with .Values.priorityClassName }}
priorityClassName: {{ . | quote }}
{{- end }}
{{- end }}

{{- define "discovery.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end }}

{{/* Takes the root context, a component, and the values that place its pods. */}}
{{- define "discovery.placement" -}}
{{- $values := last . -}}
topologySpreadConstraints:
  {{- with $values.topologySpreadConstraints }}
  {{- toYaml . | nindent 2 }}
  {{- else }}
  {{- include "discovery.spread" (initial .) | trim | nindent 2 }}
  {{- end }}
{{- range $key := list "nodeSelector" "tolerations" "affinity" }}
{{- with get $values $key }}
{{ $key }}:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}

{{/* The public host names, as a JSON list. */}}
{{- define "discovery.hosts" -}}
{{- $host := regexReplaceAll ":[0-9]+$" (urlParse .Values.publicUrl).host "" -}}
{{- prepend .Values.tls.dnsNames $host | compact | uniq | toJson -}}
{{- end }}

{{- define "discovery.tlsSecret" -}}
{{ default (printf "%s-tls" (include "discovery.fullname" .)) .Values.tls.existingSecret }}
{{- end }}

{{- define "discovery.serviceType" -}}
{{ default (ternary "ClusterIP" "LoadBalancer" .Values.gateway.enabled) .Values.service.type }}
{{- end }}

{{/* The bundled members' host names, as a JSON list. */}}
{{- define "discovery.etcdHosts" -}}
{{- $name := printf "%s-etcd" (include "discovery.fullname" .) -}}
{{- $hosts := list -}}
{{- range until 3 }}{{ $hosts = append $hosts (printf "%s-%d.%s.%s.svc" $name . $name $.Release.Namespace) }}{{ end -}}
{{- toJson $hosts -}}
{{- end }}

{{/* How the replicas reach etcd, as JSON in the form of externalEtcd. */}}
{{- define "discovery.etcdAccess" -}}
{{- if .Values.externalEtcd.endpoints -}}
{{- toJson .Values.externalEtcd -}}
{{- else -}}
{{- $endpoints := list -}}
{{- range include "discovery.etcdHosts" . | fromJsonArray }}{{ $endpoints = append $endpoints (printf "https://%s:2379" .) }}{{ end -}}
{{- $secret := default (printf "%s-etcd-client" (include "discovery.fullname" .)) .Values.etcd.tls.clientSecret -}}
{{- dict "endpoints" $endpoints "prefix" "/discovery" "caSecret" $secret "clientSecret" $secret "compactionInterval" "5m" | toJson -}}
{{- end -}}
{{- end }}
