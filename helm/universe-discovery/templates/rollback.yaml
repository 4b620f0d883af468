{{- /*
A rollback applies an old revision without rendering it, so guard.yaml's checks do not run. Helm runs
this hook of that revision first. It fails unless the store and etcd's certificates are still the same.
*/ -}}
{{- $expected := list }}
{{- range $key, $value := include "discovery.wanted" . | fromJson }}
{{- $expected = append $expected (list "configMapKeyRef" (include "discovery.guardName" $) $key $value) }}
{{- end }}
{{- range $role, $data := omit (include "discovery.generated" . | fromJson) "ca" }}
{{- $expected = append $expected (list "secretKeyRef" (printf "%s-etcd-%s" (include "discovery.fullname" $) $role) "tls.crt" (get $data "tls.crt" | b64dec)) }}
{{- end }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "discovery.metadata" (list . "guard" "-rollback") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-rollback
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 0
  template:
    metadata:
      labels:
        {{- include "discovery.labels" (list . "guard") | nindent 8 }}
    spec:
      restartPolicy: Never
      {{- include "discovery.podBasics" (list . "guard") | nindent 6 }}
      {{- include "discovery.given" (list .Values "nodeSelector" "tolerations") | indent 6 }}
      containers:
        - name: check
          {{- include "discovery.image" (list . .Values.image) | nindent 10 }}
          command: [sh, -c]
          args:
            - |
              same() {
                printf %s "$1" | sha256sum | grep -q "^$2" && return
                echo "$3 has changed since that revision. Run helm upgrade with the values that you want instead." >&2
                echo "Helm refuses that until you have removed this attempt from its history:" >&2
                echo "kubectl -n {{ .Release.Namespace }} delete secret -l owner=helm,name={{ .Release.Name }},status=pending-rollback" >&2
                exit 1
              }
              {{- range $index, $each := $expected }}
              same "$LIVE_{{ $index }}" {{ last $each | sha256sum }} '{{ index $each 2 }} in {{ index $each 1 }}'
              {{- end }}
          env:
            {{- range $index, $each := $expected }}
            - name: LIVE_{{ $index }}
              valueFrom:
                {{ first $each }}:
                  name: {{ index $each 1 }}
                  key: {{ index $each 2 }}
                  optional: true
            {{- end }}
          {{- include "discovery.smallResources" . | nindent 10 }}
          {{- include "discovery.containerSecurity" . | nindent 10 }}
