{{- $name := include "discovery.fullname" . }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "discovery.metadata" (list . "test" "-test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    # The pod stays until the next test, since Helm 3 deletes it before --logs can read it.
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  {{- include "discovery.podBasics" (list . "test") | nindent 2 }}
  {{- include "discovery.given" (list .Values "nodeSelector" "tolerations") | indent 2 }}
  containers:
    - name: test
      {{- include "discovery.image" (list . .Values.image) | nindent 6 }}
      command: [node]
      args:
        - --input-type=module
        - --eval
        - |
          {{- .Files.Get "files/test.mjs" | nindent 10 }}
      env:
        - name: PUBLIC_URL
          value: https://{{ $name }}.{{ .Release.Namespace }}.svc:{{ .Values.service.port }}
        {{- if .Values.proxyProtocol.trustedCidrs }}
        - name: PROXY_PROTOCOL
          value: 'on'
        {{- end }}
        - name: METRICS_URL
          value: http://{{ $name }}-metrics.{{ .Release.Namespace }}.svc:9090
        - name: PATIENCE_SECONDS
          value: {{ int .Values.helmTest.patienceSeconds | quote }}
      {{- include "discovery.smallResources" . | nindent 6 }}
      {{- include "discovery.containerSecurity" . | nindent 6 }}
