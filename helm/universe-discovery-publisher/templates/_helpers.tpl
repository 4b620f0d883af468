{{- define "publisher.name" -}}
{{ default .Release.Name .Values.fullnameOverride }}
{{- end }}

{{/* One label, as in the plain manifest of version 0.1.0, since a selector cannot change. */}}
{{- define "publisher.selector" -}}
app.kubernetes.io/name: {{ printf "discovery-%s" (include "publisher.name" .) | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Takes the root context, and a map of more labels. The selector's labels win. */}}
{{- define "publisher.labels" -}}
{{- $ := first . -}}
{{- $labels := dict -}}
{{- $own := dict "app.kubernetes.io/version" $.Chart.AppVersion "app.kubernetes.io/managed-by" $.Release.Service -}}
{{- range list $.Values.commonLabels $own (last .) (include "publisher.selector" $ | fromYaml) }}
{{- range $key, $value := . }}{{ $_ := set $labels $key (toString $value) }}{{ end }}
{{- end }}
{{- toYaml $labels -}}
{{- end }}

{{/* Takes the same. */}}
{{- define "publisher.metadata" -}}
name: {{ include "publisher.name" (first .) | quote }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "publisher.labels" . | nindent 2 }}
{{- end }}
