{{/* Short enough that a StatefulSet's name and its pods' labels stay within their limits. */}}
{{- define "discovery.fullname" -}}
{{- /* Here, because every template needs a name before it reads a value that may be missing. */ -}}
{{- if not .Values.backup }}
{{- fail "the chart's default values are missing: use --reset-then-reuse-values or your values file in place of --reuse-values" }}
{{- end }}
{{- $name := include "discovery.appName" . | lower -}}
{{- $joined := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{- default $joined .Values.fullnameOverride | trunc 46 | trimSuffix "-" -}}
{{- end }}

{{- define "discovery.appName" -}}
{{ default .Chart.Name .Values.nameOverride }}
{{- end }}

{{/* Takes a list: the root context, and a component. */}}
{{- define "discovery.selector" -}}
{{- $ := first . -}}
app.kubernetes.io/name: {{ include "discovery.appName" $ | quote }}
app.kubernetes.io/instance: {{ $.Release.Name | quote }}
app.kubernetes.io/component: {{ index . 1 }}
{{- end }}

{{/* Takes the root context, a component, and any maps of labels. Later maps win, but never over the selector. */}}
{{- define "discovery.mergedLabels" -}}
{{- $labels := dict -}}
{{- range concat (list (first .).Values.commonLabels) (slice . 2) (list (include "discovery.selector" . | fromYaml)) }}
{{- range $key, $value := . }}{{ $_ := set $labels $key (toString $value) }}{{ end }}
{{- end }}
{{- toYaml $labels -}}
{{- end }}

{{/* The same, with labels that change from one version to the next. */}}
{{- define "discovery.labels" -}}
{{- $ := first . -}}
{{- $version := default $.Chart.AppVersion $.Values.image.tag | splitList "@" | first | trunc 63 | trimAll "-_." -}}
{{- $chart := printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_" | trunc 63 | trimAll "-_." -}}
{{- $own := dict "app.kubernetes.io/version" $version "app.kubernetes.io/managed-by" $.Release.Service "helm.sh/chart" $chart -}}
{{- include "discovery.mergedLabels" (concat (slice . 0 2) (list $own) (slice . 2)) -}}
{{- end }}

{{/* Takes the root context, a component, a suffix for the name, and any maps of labels. */}}
{{- define "discovery.metadata" -}}
{{- $ := first . -}}
name: {{ include "discovery.fullname" $ }}{{ index . 2 }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "discovery.labels" (concat (slice . 0 2) (slice . 3)) | nindent 2 }}
{{- end }}

{{/* Takes a map and some of its keys. Gives those that have a value, as YAML. */}}
{{- define "discovery.given" -}}
{{- range $key := rest . }}
{{- with get (first $) $key }}
{{ toYaml (dict $key .) }}
{{- end }}
{{- end }}
{{- end }}

{{/* A Kubernetes quantity as a number of bytes. */}}
{{- define "discovery.bytes" -}}
{{- $text := toString . -}}
{{- $unit := regexFind "[A-Za-z]*$" $text -}}
{{- $units := dict "" 1 "m" 0.001 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- mulf (trimSuffix $unit $text) (get $units $unit) | int64 -}}
{{- end }}

{{- define "discovery.hostOf" -}}
{{ regexReplaceAll ":[0-9]+$" (urlParse .).host "" | lower }}
{{- end }}

{{- define "discovery.publicHost" -}}
{{ include "discovery.hostOf" .Values.publicUrl }}
{{- end }}

{{/* The certificate's host names, as a JSON list. */}}
{{- define "discovery.hosts" -}}
{{- $hosts := prepend .Values.tls.dnsNames (include "discovery.publicHost" .) -}}
{{- range .Values.issuers -}}
{{- $hosts = append $hosts (include "discovery.hostOf" .url) -}}
{{- end -}}
{{- $hosts | compact | uniq | toJson -}}
{{- end }}

{{/* What the Ingress serves, as a JSON map from each host to its paths. A named issuer whose host is in
tls.dnsNames is left out, because that host leads to the TLS port. */}}
{{- define "discovery.ingressPaths" -}}
{{- $urls := list .Values.publicUrl -}}
{{- range .Values.issuers -}}
{{- $host := include "discovery.hostOf" .url -}}
{{- if or (eq $host (include "discovery.publicHost" $)) (not (has $host $.Values.tls.dnsNames)) -}}
{{- $urls = append $urls .url -}}
{{- end -}}
{{- end -}}
{{- $paths := dict -}}
{{- range ternary $urls list .Values.publicIngress.enabled -}}
{{- $host := include "discovery.hostOf" . -}}
{{- $path := (urlParse .).path | trimSuffix "/" | default "/" -}}
{{- $_ := set $paths $host (append (get $paths $host | default list) $path | uniq) -}}
{{- end -}}
{{- toJson $paths -}}
{{- end }}

{{/* Those of the certificate's host names that lead to the TLS port. */}}
{{- define "discovery.memberHosts" -}}
{{- $hosts := include "discovery.hosts" . | fromJsonArray -}}
{{- range include "discovery.ingressPaths" . | fromJson | keys -}}
{{- $hosts = without $hosts . -}}
{{- end -}}
{{- toJson $hosts -}}
{{- end }}

{{- define "discovery.tlsSecret" -}}
{{ default (printf "%s-tls" (include "discovery.fullname" .)) .Values.tls.existingSecret }}
{{- end }}

{{- define "discovery.serviceType" -}}
{{ default (ternary "ClusterIP" "LoadBalancer" (or .Values.gateway.enabled (.Values.route).enabled false)) .Values.service.type }}
{{- end }}

{{/* A CronJob's name may have 52 characters. */}}
{{- define "discovery.backupSuffix" -}}
{{ trunc (sub 52 (len (include "discovery.fullname" .)) | int) "-backup" }}
{{- end }}
