{{- if not .Values.externalEtcd.endpoints }}
{{- $name := printf "%s-etcd" (include "discovery.fullname" .) }}
{{- $self := printf "$(POD_NAME).%s.%s.svc" $name .Release.Namespace }}
{{- $peers := list }}
{{- range $index, $host := include "discovery.etcdHosts" . | fromJsonArray }}
{{- $peers = append $peers (printf "%s-%d=https://%s:2380" $name $index $host) }}
{{- end }}
apiVersion: v1
kind: Service
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd") | nindent 2 }}
spec:
  clusterIP: None
  # Members must find each other before any of them can be ready.
  publishNotReadyAddresses: true
  selector:
    {{- include "discovery.selector" (list . "etcd") | nindent 4 }}
  ports:
    - name: client
      port: 2379
    - name: peer
      port: 2380
    - name: metrics
      port: 2381
---
# Outside the pod template, so that changing it restarts no healthy member.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd") | nindent 2 }}
data:
  initialClusterState: {{ .Values.etcd.initialClusterState }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "discovery.metadata" (list . "etcd" "-etcd") | nindent 2 }}
spec:
  serviceName: {{ $name }}
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "discovery.selector" (list . "etcd") | nindent 6 }}
  template:
    metadata:
      # Without the version, so that upgrading the server leaves etcd running.
      labels:
        {{- include "discovery.selector" (list . "etcd") | nindent 8 }}
    spec:
      {{- include "discovery.podBasics" . | nindent 6 }}
      {{- include "discovery.placement" (list . "etcd" .Values.etcd) | nindent 6 }}
      containers:
        - name: etcd
          image: "{{ .Values.etcd.image.repository }}:{{ .Values.etcd.image.tag }}"
          imagePullPolicy: {{ .Values.etcd.image.pullPolicy }}
          command: [etcd]
          args:
            - --name=$(POD_NAME)
            - --data-dir=/var/lib/etcd/data
            - --listen-client-urls=https://0.0.0.0:2379
            - --advertise-client-urls=https://{{ $self }}:2379
            - --listen-peer-urls=https://0.0.0.0:2380
            - --initial-advertise-peer-urls=https://{{ $self }}:2380
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --initial-cluster={{ join "," $peers }}
            - --initial-cluster-token={{ $name }}
            - --quota-backend-bytes={{ int64 .Values.etcd.quotaBytes }}
            - --client-cert-auth
            - --trusted-ca-file=/etc/etcd/tls/ca.crt
            - --cert-file=/etc/etcd/tls/tls.crt
            - --key-file=/etc/etcd/tls/tls.key
            - --peer-client-cert-auth
            - --peer-trusted-ca-file=/etc/etcd/tls/ca.crt
            - --peer-cert-file=/etc/etcd/tls/tls.crt
            - --peer-key-file=/etc/etcd/tls/tls.key
            # The replicas' certificate has the same CA, and must not pass for a member's.
            - --peer-cert-allowed-cn=etcd-member
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: ETCD_INITIAL_CLUSTER_STATE
              valueFrom:
                configMapKeyRef:
                  name: {{ $name }}
                  key: initialClusterState
          ports:
            - name: client
              containerPort: 2379
            - name: peer
              containerPort: 2380
            - name: metrics
              containerPort: 2381
          readinessProbe:
            httpGet:
              path: /health?exclude=NOSPACE
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
          # Neither a full disk nor a lost quorum is cured by a restart.
          livenessProbe:
            httpGet:
              path: /health?exclude=NOSPACE&serializable=true
              port: metrics
            initialDelaySeconds: 120
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 12
          resources:
            {{- toYaml .Values.etcd.resources | nindent 12 }}
          {{- include "discovery.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - name: data
              mountPath: /var/lib/etcd
            - name: tls
              mountPath: /etc/etcd/tls
              readOnly: true
      volumes:
        - name: tls
          secret:
            secretName: {{ default (printf "%s-member" $name) .Values.etcd.tls.memberSecret | quote }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.etcd.persistence.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.etcd.persistence.size }}
{{- end }}
