{{- $name := include "discovery.fullname" . }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "discovery.metadata" (list . "test" "-test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  {{- include "discovery.podBasics" . | nindent 2 }}
  containers:
    - name: test
      image: {{ include "discovery.image" . | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      command: [node]
      args:
        - --input-type=module
        - --eval
        - |
          {{- .Files.Get "files/test.mjs" | nindent 10 }}
      env:
        - name: PUBLIC_URL
          value: https://{{ $name }}.{{ .Release.Namespace }}.svc:{{ .Values.service.port }}
        - name: METRICS_URL
          value: http://{{ $name }}-metrics.{{ .Release.Namespace }}.svc:9090
      resources:
        requests:
          cpu: 50m
          memory: 64Mi
        limits:
          memory: 128Mi
      {{- include "discovery.containerSecurity" . | nindent 6 }}
