{{- $image := printf "%s:%s" .Values.image.repository (default .Chart.AppVersion .Values.image.tag) }}
{{- /* An upgrade with --reuse-values brings none of the values that are new since 0.2.0. */}}
{{- $metrics := default dict .Values.metrics }}
# It needs no role: by default Kubernetes lets every service account read /openid/v1/jwks.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "publisher.metadata" (list . dict) | nindent 2 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "publisher.metadata" (list . dict) | nindent 2 }}
spec:
  replicas: 1
  selector:
    matchLabels:
      {{- include "publisher.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "publisher.labels" (list . .Values.podLabels) | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "publisher.name" . | quote }}
      securityContext:
        {{- toYaml (default dict .Values.podSecurityContext) | nindent 8 }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: publisher
          image: {{ list $image .Values.image.digest | compact | join "@" | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [discoveryctl]
          # There is no --ttl, so the keys stay published if this pod stops.
          args:
            - publish
            - --kubeconfig=/etc/member/kubeconfig
            - --every={{ .Values.every }}
            - --withdraw-after={{ .Values.withdrawAfter }}
            - --give-up-after={{ .Values.giveUpAfter }}
            {{- if $metrics.enabled }}
            - --metrics-listen=:{{ $metrics.port }}
            {{- end }}
            {{- with .Values.issuer }}
            - {{ print "--issuer=" . | quote }}
            {{- end }}
            {{- if .Values.checkAtServer }}
            - --check-at-server
            {{- end }}
            {{- range .Values.expectPublishers }}
            - {{ print "--expect-publisher=" . | quote }}
            {{- end }}
            {{- range .Values.acknowledge }}
            - {{ print "--acknowledge=" . | quote }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
            - --from-cluster
          {{- if $metrics.enabled }}
          ports:
            - name: metrics
              containerPort: {{ $metrics.port }}
          {{- end }}
          {{- with .Values.extraEnv }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          # So that kubectl describe shows why it gave up.
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- toYaml (default dict .Values.resources) | nindent 12 }}
          securityContext:
            {{- toYaml (default dict .Values.securityContext) | nindent 12 }}
          volumeMounts:
            {{- prepend .Values.extraVolumeMounts (dict "name" "member" "mountPath" "/etc/member" "readOnly" true) | toYaml | nindent 12 }}
      volumes:
        {{- prepend .Values.extraVolumes (dict "name" "member" "secret" (dict "secretName" .Values.memberSecret)) | toYaml | nindent 8 }}
