{{/* Takes the root context, and the values of an image. */}}
{{- define "discovery.image" -}}
{{- $ := first . -}}
{{- $image := last . -}}
{{- $name := $image.repository -}}
{{- if not (regexMatch "^(localhost|[^/]*[.:][^/]*)/" $name) }}
{{- $name = list ($.Values.global).imageRegistry $name | compact | join "/" }}
{{- end }}
{{- if not (contains "@" $name) }}
{{- $name = printf "%s:%s" $name (default $.Chart.AppVersion $image.tag) }}
{{- end }}
{{- with $image.digest }}{{ $name = printf "%s@%s" (splitList "@" $name | first) . }}{{ end -}}
image: {{ quote $name }}
imagePullPolicy: {{ $image.pullPolicy }}
{{- end }}

{{/*
Takes the root context, and a component. With discovery.containerSecurity, this meets the restricted
Pod Security level.
*/}}
{{- define "discovery.podBasics" -}}
{{- $ := first . -}}
{{- $pod := dict "priorityClassName" $.Values.priorityClassName "imagePullSecrets" $.Values.imagePullSecrets -}}
{{- range ($.Values.global).imagePullSecrets }}
{{- $_ := set $pod "imagePullSecrets" (append $pod.imagePullSecrets (ternary (dict "name" .) . (kindIs "string" .)) | uniq) }}
{{- end }}
{{- if eq (last .) "etcd" }}
{{- $_ := set $pod "priorityClassName" (default $pod.priorityClassName $.Values.etcd.priorityClassName) }}
{{- else }}
{{- $_ := set $pod "serviceAccountName" (include "discovery.serviceAccount" $) }}
{{- end -}}
automountServiceAccountToken: false
# Service links would set DISCOVERY_* and ETCD_* variables, which both programs read as flags.
enableServiceLinks: false
securityContext:
  {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
  {{- mergeOverwrite $restricted (default dict $.Values.podSecurityContext) | toYaml | nindent 2 }}
{{- include "discovery.given" (list $pod "imagePullSecrets" "priorityClassName" "serviceAccountName") }}
{{- end }}

{{- define "discovery.serviceAccount" -}}
{{ default (ternary (include "discovery.fullname" .) "" .Values.serviceAccount.create) .Values.serviceAccount.name }}
{{- end }}

{{- define "discovery.containerSecurity" -}}
{{- $restricted := dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL")) -}}
securityContext:
  {{- mergeOverwrite $restricted (default dict .Values.securityContext) | toYaml | nindent 2 }}
{{- end }}

{{/* Takes the root context, a component, and the values that place its pods. */}}
{{- define "discovery.placement" -}}
{{- $values := deepCopy (last .) -}}
{{- $peers := dict "matchLabels" (include "discovery.selector" . | fromYaml) -}}
{{- if $values.separateNodes }}
{{- $required := "requiredDuringSchedulingIgnoredDuringExecution" }}
{{- $terms := append (dig "affinity" "podAntiAffinity" $required list $values) (dict "topologyKey" "kubernetes.io/hostname" "labelSelector" $peers) }}
{{- $values = mergeOverwrite $values (dict "affinity" (dict "podAntiAffinity" (dict $required $terms))) }}
{{- end -}}
topologySpreadConstraints:
  {{- with $values.topologySpreadConstraints }}
  {{- toYaml . | nindent 2 }}
  {{- else }}
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      {{- toYaml $peers | nindent 6 }}
  {{- end }}
  {{- end }}
{{- include "discovery.given" (list $values "nodeSelector" "tolerations" "affinity") }}
{{- end }}

{{/* Three quarters of the memory limit in some resources, in MiB. */}}
{{- define "discovery.heapFor" -}}
{{ div (mul 3 (include "discovery.bytes" (default "2Gi" ((.).limits).memory))) 4194304 }}
{{- end }}

{{/*
The variables of a container that opens the store. They name the store, so that commands in the pod
need no flags. Takes the root context, the heap in MiB, and a map of more variables.
*/}}
{{- define "discovery.env" -}}
{{- $ := first . -}}
{{- $heap := printf "--max-old-space-size=%d" (int64 (index . 1)) -}}
{{- $own := merge (dict "NODE_OPTIONS" $heap) (last .) (include "discovery.store" $ | fromJson).env -}}
{{- $extra := list -}}
{{- range $.Values.extraEnv }}
{{- if not (hasKey $own .name) }}
{{- $extra = append $extra . }}
{{- else if and (eq .name "NODE_OPTIONS") .valueFrom }}
{{- $_ := unset $own .name }}
{{- $extra = append $extra . }}
{{- else if eq .name "NODE_OPTIONS" }}
{{- $_ := set $own .name (print $heap " " (default "" .value)) }}
{{- end }}
{{- end -}}
env:
  {{- range $name, $value := $own }}
  - name: {{ $name }}
    value: {{ quote $value }}
  {{- end }}
  {{- with $extra }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/*
The volumes and volumeMounts of such a container, as JSON. Takes the root context, and a map of more
volumes by name. Secrets go under /etc/discovery, and the others under /var/lib/discovery.
*/}}
{{- define "discovery.volumes" -}}
{{- $ := first . -}}
{{- $volumes := list -}}
{{- $mounts := list -}}
{{- range $name, $source := merge (last .) (include "discovery.store" $ | fromJson).volumes }}
{{- $secret := hasKey $source "secret" }}
{{- $volumes = append $volumes (merge (dict "name" $name) $source) }}
{{- $mounts = append $mounts (dict "name" $name "mountPath" (print (ternary "/etc" "/var/lib" $secret) "/discovery/" $name) "readOnly" $secret) }}
{{- end }}
{{- dict "volumes" (concat $volumes $.Values.extraVolumes) "volumeMounts" (concat $mounts $.Values.extraVolumeMounts) | toJson -}}
{{- end }}

{{- define "discovery.smallResources" -}}
resources:
  requests:
    cpu: 50m
    memory: 64Mi
  limits:
    memory: 128Mi
{{- end }}
