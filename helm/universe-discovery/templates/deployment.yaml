{{- $volumes := dict "tls" (dict "secret" (dict "secretName" (include "discovery.tlsSecret" .))) }}
{{- $env := dict }}
{{- if and .Values.cache.enabled (not .Values.dataDir.enabled) }}
{{- $_ := set $volumes "cache" (dict "emptyDir" dict) }}
{{- $env = dict "DISCOVERY_CACHE_DIR" "/var/lib/discovery/cache" "DISCOVERY_CACHE_MAX_AGE" .Values.cache.maxAge }}
{{- else if not .Values.dataDir.enabled }}
{{- /* A command that reads a backup from a pipe needs a writable folder for its copy. */}}
{{- $hasOwn := false }}
{{- range .Values.extraEnv }}{{ $hasOwn = or $hasOwn (eq .name "TMPDIR") }}{{ end }}
{{- if not $hasOwn }}
{{- $_ := set $volumes "piped-input" (dict "emptyDir" dict) }}
{{- $env = dict "TMPDIR" "/var/lib/discovery/piped-input" }}
{{- end }}
{{- end }}
{{- if .Values.requireStore }}{{ $_ := set $env "DISCOVERY_REQUIRE_STORE" "true" }}{{ end }}
{{- $volumes = include "discovery.volumes" (list . $volumes) | fromJson }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "discovery.metadata" (list . "server" "") | nindent 2 }}
spec:
  {{- if .Values.dataDir.enabled }}
  replicas: 1
  # One process at a time can open the folder.
  strategy:
    type: Recreate
  {{- else }}
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  # A new pod has loaded its cache, and the balancer has had time to find it, before an old one stops.
  minReadySeconds: 10
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  {{- end }}
  selector:
    matchLabels:
      {{- include "discovery.selector" (list . "server") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "discovery.labels" (list . "server" .Values.podLabels) | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "discovery.podBasics" (list . "server") | nindent 6 }}
      {{- include "discovery.placement" (list . "server" .Values) | nindent 6 }}
      terminationGracePeriodSeconds: {{ add .Values.shutdownDelaySeconds 15 }}
      containers:
        - name: server
          {{- include "discovery.image" (list . .Values.image) | nindent 10 }}
          args:
            - --listen=:8443
            - --admin-listen=:9090
            - --tls-cert=/etc/discovery/tls/tls.crt
            - --tls-key=/etc/discovery/tls/tls.key
            {{- if .Values.publicIngress.enabled }}
            - --public-listen=:8080
            {{- end }}
            {{- with .Values.proxyProtocol.trustedCidrs }}
            - {{ print "--proxy-protocol=" (join "," .) | quote }}
            {{- end }}
            {{- with .Values.publicUrl }}
            - {{ print "--public-url=" . | quote }}
            {{- end }}
            {{- range .Values.allowUniverses }}
            - --allow-universe={{ . }}
            {{- end }}
            {{- range .Values.issuers }}
            - {{ printf "--issuer=%s=%s" .url .universe | quote }}
            {{- end }}
            - --retired-key-grace={{ .Values.retiredKeyGrace }}
            - --shutdown-delay={{ ternary 0 .Values.shutdownDelaySeconds .Values.dataDir.enabled }}s
            - --log-level={{ .Values.logLevel }}
            {{- range $name, $value := .Values.limits }}
            {{- /* Through JSON, or a large number would print with an exponent. */}}
            - --{{ kebabcase $name }}={{ toJson $value | trimAll "\"" }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          {{- include "discovery.env" (list . (default (include "discovery.heapFor" .Values.resources) .Values.heapMiB) $env) | nindent 10 }}
          ports:
            - name: https
              containerPort: 8443
            - name: metrics
              containerPort: 9090
            {{- if .Values.publicIngress.enabled }}
            - name: public
              containerPort: 8080
            {{- end }}
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 3
            timeoutSeconds: 3
          # Patient, because a busy replica still serves, and a restarted one must load again.
          livenessProbe:
            httpGet:
              path: /livez
              port: metrics
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          {{- include "discovery.containerSecurity" . | nindent 10 }}
          volumeMounts:
            {{- toYaml $volumes.volumeMounts | nindent 12 }}
      volumes:
        {{- toYaml $volumes.volumes | nindent 8 }}
{{- if .Values.dataDir.enabled }}
{{- include "discovery.claim" (list . "data" .Values.dataDir) }}
{{- end }}
