# Written by make generate from helm/universe-discovery. Use it through kustomization.yaml.
---
# Source: universe-discovery/templates/disruption.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: universe-discovery-etcd
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: "universe-discovery"
      app.kubernetes.io/instance: "universe-discovery"
      app.kubernetes.io/component: etcd
---
# Source: universe-discovery/templates/disruption.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: universe-discovery
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: server
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: "universe-discovery"
      app.kubernetes.io/instance: "universe-discovery"
      app.kubernetes.io/component: server
---
# Source: universe-discovery/templates/etcd/statefulset.yaml
# Outside the pod template, so that changing it restarts no healthy member.
apiVersion: v1
kind: ConfigMap
metadata:
  name: universe-discovery-etcd
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
data:
  initialClusterState: new
---
# Source: universe-discovery/templates/guard.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: universe-discovery-guard
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: guard
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
  annotations:
    # Argo CD applies nothing else if this is refused.
    argocd.argoproj.io/sync-wave: '-1'
immutable: true
data:
  appName: universe-discovery
  etcdCertificates: certManager
  extraArgs: ""
  store: the bundled etcd universe-discovery-etcd of size 3
---
# Source: universe-discovery/templates/etcd/statefulset.yaml
apiVersion: v1
kind: Service
metadata:
  name: universe-discovery-etcd
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  clusterIP: None
  # Members must find each other before any of them can be ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: "universe-discovery"
    app.kubernetes.io/instance: "universe-discovery"
    app.kubernetes.io/component: etcd
  ports:
    - name: client
      port: 2379
    - name: peer
      port: 2380
    - name: metrics
      port: 2381
---
# Source: universe-discovery/templates/service.yaml
apiVersion: v1
kind: Service
metadata:
  name: universe-discovery
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: server
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: "universe-discovery"
    app.kubernetes.io/instance: "universe-discovery"
    app.kubernetes.io/component: server
  ports:
    - name: tls
      port: 443
      targetPort: https
---
# Source: universe-discovery/templates/service.yaml
# Apart from the Service above, so that no load balancer ever exposes it.
apiVersion: v1
kind: Service
metadata:
  name: universe-discovery-metrics
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: metrics
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: "universe-discovery"
    app.kubernetes.io/instance: "universe-discovery"
    app.kubernetes.io/component: server
  ports:
    - name: metrics
      port: 9090
      targetPort: metrics
---
# Source: universe-discovery/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: universe-discovery
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: server
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  replicas: 3
  # A new pod has loaded its cache, and the balancer has had time to find it, before an old one stops.
  minReadySeconds: 10
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: "universe-discovery"
      app.kubernetes.io/instance: "universe-discovery"
      app.kubernetes.io/component: server
  template:
    metadata:
      labels:
        app.kubernetes.io/component: server
        app.kubernetes.io/instance: universe-discovery
        app.kubernetes.io/name: universe-discovery
        app.kubernetes.io/version: 0.3.0
        helm.sh/chart: universe-discovery-0.3.0
    spec:
      automountServiceAccountToken: false
      # Service links would set DISCOVERY_* and ETCD_* variables, which both programs read as flags.
      enableServiceLinks: false
      securityContext:
        fsGroup: 1000
        runAsGroup: 1000
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: server
              app.kubernetes.io/instance: universe-discovery
              app.kubernetes.io/name: universe-discovery
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: server
              app.kubernetes.io/instance: universe-discovery
              app.kubernetes.io/name: universe-discovery
      terminationGracePeriodSeconds: 35
      containers:
        - name: server
          image: "universe-discovery:0.3.0"
          imagePullPolicy: IfNotPresent
          args:
            - --listen=:8443
            - --admin-listen=:9090
            - --tls-cert=/etc/discovery/tls/tls.crt
            - --tls-key=/etc/discovery/tls/tls.key
            - --retired-key-grace=24h
            - --shutdown-delay=20s
            - --log-level=info
            - --max-connections=5000
            - --max-total-bytes=192MiB
            - --max-watches=4000
          env:
            - name: DISCOVERY_CACHE_DIR
              value: "/var/lib/discovery/cache"
            - name: DISCOVERY_CACHE_MAX_AGE
              value: "7d"
            - name: DISCOVERY_COMPACTION_INTERVAL
              value: "5m"
            - name: DISCOVERY_ETCD_CACERT
              value: "/etc/discovery/etcd-ca/ca.crt"
            - name: DISCOVERY_ETCD_CERT
              value: "/etc/discovery/etcd-client/tls.crt"
            - name: DISCOVERY_ETCD_ENDPOINTS
              value: "https://universe-discovery-etcd-0.universe-discovery-etcd.universe-discovery.svc:2379,https://universe-discovery-etcd-1.universe-discovery-etcd.universe-discovery.svc:2379,https://universe-discovery-etcd-2.universe-discovery-etcd.universe-discovery.svc:2379"
            - name: DISCOVERY_ETCD_KEY
              value: "/etc/discovery/etcd-client/tls.key"
            - name: DISCOVERY_ETCD_PREFIX
              value: "/discovery"
            - name: NODE_OPTIONS
              value: "--max-old-space-size=3072"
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
          # Patient, because a busy replica still serves, and a restarted one must load again.
          livenessProbe:
            httpGet:
              path: /livez
              port: metrics
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            limits:
              memory: 4Gi
            requests:
              cpu: 250m
              memory: 640Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          volumeMounts:
            - mountPath: /var/lib/discovery/cache
              name: cache
              readOnly: false
            - mountPath: /etc/discovery/etcd-ca
              name: etcd-ca
              readOnly: true
            - mountPath: /etc/discovery/etcd-client
              name: etcd-client
              readOnly: true
            - mountPath: /etc/discovery/tls
              name: tls
              readOnly: true
      volumes:
        - emptyDir: {}
          name: cache
        - name: etcd-ca
          secret:
            secretName: universe-discovery-etcd-client
        - name: etcd-client
          secret:
            secretName: universe-discovery-etcd-client
        - name: tls
          secret:
            secretName: universe-discovery-tls
---
# Source: universe-discovery/templates/etcd/statefulset.yaml
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: universe-discovery-etcd
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  serviceName: universe-discovery-etcd
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: "universe-discovery"
      app.kubernetes.io/instance: "universe-discovery"
      app.kubernetes.io/component: etcd
  template:
    metadata:
      # Without the version, so that upgrading the server leaves etcd running.
      labels:
        app.kubernetes.io/component: etcd
        app.kubernetes.io/instance: universe-discovery
        app.kubernetes.io/name: universe-discovery
    spec:
      automountServiceAccountToken: false
      # Service links would set DISCOVERY_* and ETCD_* variables, which both programs read as flags.
      enableServiceLinks: false
      securityContext:
        fsGroup: 1000
        runAsGroup: 1000
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: etcd
              app.kubernetes.io/instance: universe-discovery
              app.kubernetes.io/name: universe-discovery
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: etcd
              app.kubernetes.io/instance: universe-discovery
              app.kubernetes.io/name: universe-discovery
      containers:
        - name: etcd
          image: "gcr.io/etcd-development/etcd:v3.5.36"
          imagePullPolicy: IfNotPresent
          command: [etcd]
          args:
            - --name=$(POD_NAME)
            - --data-dir=/var/lib/etcd/data
            - --listen-client-urls=https://0.0.0.0:2379
            - --advertise-client-urls=https://$(POD_NAME).universe-discovery-etcd.universe-discovery.svc:2379
            - --listen-peer-urls=https://0.0.0.0:2380
            - --initial-advertise-peer-urls=https://$(POD_NAME).universe-discovery-etcd.universe-discovery.svc:2380
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --initial-cluster=universe-discovery-etcd-0=https://universe-discovery-etcd-0.universe-discovery-etcd.universe-discovery.svc:2380,universe-discovery-etcd-1=https://universe-discovery-etcd-1.universe-discovery-etcd.universe-discovery.svc:2380,universe-discovery-etcd-2=https://universe-discovery-etcd-2.universe-discovery-etcd.universe-discovery.svc:2380
            - --initial-cluster-token=universe-discovery-etcd
            - --quota-backend-bytes=2147483648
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
                  name: universe-discovery-etcd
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
            limits:
              memory: 2Gi
            requests:
              cpu: 250m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          volumeMounts:
            - name: data
              mountPath: /var/lib/etcd
            - name: tls
              mountPath: /etc/etcd/tls
              readOnly: true
      volumes:
        - name: tls
          secret:
            secretName: "universe-discovery-etcd-member"
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 8Gi
---
# Source: universe-discovery/templates/etcd/certificates.yaml
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: universe-discovery-etcd-ca
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  secretName: universe-discovery-etcd-ca
  commonName: etcd-ca
  isCA: true
  duration: 175200h
  # etcd reads its CA only at the start, so a renewal must keep the key.
  privateKey:
    rotationPolicy: Never
  issuerRef:
    name: universe-discovery-etcd-root
---
# Source: universe-discovery/templates/etcd/certificates.yaml
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: universe-discovery-etcd-member
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  secretName: universe-discovery-etcd-member
  commonName: etcd-member
  dnsNames: ["universe-discovery-etcd-0.universe-discovery-etcd.universe-discovery.svc","universe-discovery-etcd-1.universe-discovery-etcd.universe-discovery.svc","universe-discovery-etcd-2.universe-discovery-etcd.universe-discovery.svc","localhost"]
  ipAddresses: [127.0.0.1]
  usages: [digital signature, key encipherment, server auth, client auth]
  issuerRef:
    name: universe-discovery-etcd
---
# Source: universe-discovery/templates/etcd/certificates.yaml
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: universe-discovery-etcd-client
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  secretName: universe-discovery-etcd-client
  commonName: etcd-client
  usages: [digital signature, key encipherment, client auth]
  issuerRef:
    name: universe-discovery-etcd
---
# Source: universe-discovery/templates/etcd/certificates.yaml
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: universe-discovery-etcd-root
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  selfSigned: {}
---
# Source: universe-discovery/templates/etcd/certificates.yaml
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: universe-discovery-etcd
  namespace: "universe-discovery"
  labels:
    app.kubernetes.io/component: etcd
    app.kubernetes.io/instance: universe-discovery
    app.kubernetes.io/name: universe-discovery
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: universe-discovery-0.3.0
spec:
  ca:
    secretName: universe-discovery-etcd-ca
