{{- $etcd := include "discovery.etcdAccess" . | fromJson }}
{{- $secrets := dict "tls" (include "discovery.tlsSecret" .) "etcd-ca" $etcd.caSecret "etcd-client" $etcd.clientSecret "etcd-password" $etcd.passwordSecret }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "discovery.metadata" (list . "server" "") | nindent 2 }}
spec:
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
  selector:
    matchLabels:
      {{- include "discovery.selector" (list . "server") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "discovery.labels" (list . "server") | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "discovery.podBasics" . | nindent 6 }}
      {{- include "discovery.placement" (list . "server" .Values) | nindent 6 }}
      terminationGracePeriodSeconds: {{ add .Values.shutdownDelaySeconds 15 }}
      containers:
        - name: server
          image: {{ include "discovery.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - --listen=:8443
            - --admin-listen=:9090
            - --tls-cert=/etc/discovery/tls/tls.crt
            - --tls-key=/etc/discovery/tls/tls.key
            - {{ print "--etcd-endpoints=" (join "," $etcd.endpoints) | quote }}
            - {{ print "--etcd-prefix=" $etcd.prefix | quote }}
            - --compaction-interval={{ $etcd.compactionInterval }}
            {{- if $etcd.caSecret }}
            - --etcd-cacert=/etc/discovery/etcd-ca/ca.crt
            {{- end }}
            {{- if $etcd.clientSecret }}
            - --etcd-cert=/etc/discovery/etcd-client/tls.crt
            - --etcd-key=/etc/discovery/etcd-client/tls.key
            {{- end }}
            {{- with $etcd.user }}
            - {{ print "--etcd-user=" . | quote }}
            - --etcd-password-file=/etc/discovery/etcd-password/password
            {{- end }}
            {{- with .Values.publicUrl }}
            - {{ print "--public-url=" . | quote }}
            {{- end }}
            {{- range .Values.allowUniverses }}
            - --allow-universe={{ . }}
            {{- end }}
            - --retired-key-grace={{ .Values.retiredKeyGrace }}
            - --shutdown-delay={{ .Values.shutdownDelaySeconds }}s
            - --log-level={{ .Values.logLevel }}
            {{- range $name, $value := .Values.limits }}
            {{- /* Through JSON, or a large number would print with an exponent. */}}
            - --{{ kebabcase $name }}={{ toJson $value | trimAll "\"" }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: NODE_OPTIONS
              value: --max-old-space-size={{ .Values.heapMiB }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - name: https
              containerPort: 8443
            - name: metrics
              containerPort: 9090
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 3
            timeoutSeconds: 3
          # Patient, because a restart during an etcd outage would lose a cache that still serves.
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
            {{- range $name, $secret := $secrets }}
            {{- if $secret }}
            - name: {{ $name }}
              mountPath: /etc/discovery/{{ $name }}
              readOnly: true
            {{- end }}
            {{- end }}
      volumes:
        {{- range $name, $secret := $secrets }}
        {{- if $secret }}
        - name: {{ $name }}
          secret:
            secretName: {{ quote $secret }}
        {{- end }}
        {{- end }}
