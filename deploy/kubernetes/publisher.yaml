# Written by make generate from helm/universe-discovery-publisher. Set the image, and make the Secret as its README shows.
---
# Source: universe-discovery-publisher/templates/deployment.yaml
# It needs no role: by default Kubernetes lets every service account read /openid/v1/jwks.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: "publisher"
  namespace: "discovery-publisher"
  labels:
    app.kubernetes.io/name: discovery-publisher
    app.kubernetes.io/version: 0.3.0
---
# Source: universe-discovery-publisher/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: "publisher"
  namespace: "discovery-publisher"
  labels:
    app.kubernetes.io/name: discovery-publisher
    app.kubernetes.io/version: 0.3.0
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: discovery-publisher
  template:
    metadata:
      labels:
        app.kubernetes.io/name: discovery-publisher
        app.kubernetes.io/version: 0.3.0
    spec:
      serviceAccountName: "publisher"
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: publisher
          image: "universe-discovery:0.3.0"
          imagePullPolicy: IfNotPresent
          command: [discoveryctl]
          # There is no --ttl, so the keys stay published if this pod stops.
          args:
            - publish
            - --kubeconfig=/etc/member/kubeconfig
            - --every=1m
            - --withdraw-after=1h
            - --give-up-after=5m
            - --metrics-listen=:9090
            - --from-cluster
          ports:
            - name: metrics
              containerPort: 9090
          # So that kubectl describe shows why it gave up.
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            limits:
              memory: 192Mi
            requests:
              cpu: 10m
              memory: 96Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          volumeMounts:
            - mountPath: /etc/member
              name: member
              readOnly: true
      volumes:
        - name: member
          secret:
            secretName: member
