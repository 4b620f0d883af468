# Keeps this cluster's service-account keys published, through every rotation. First:
#
#   kubectl create namespace discovery-publisher
#   kubectl -n discovery-publisher create secret generic member --from-file=kubeconfig=member.kubeconfig
#
# There is no --ttl, so the keys stay published if this pod stops. It needs no role either: by
# default Kubernetes lets every service account read /openid/v1/jwks.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: publisher
  namespace: discovery-publisher
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: publisher
  namespace: discovery-publisher
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: discovery-publisher
  template:
    metadata:
      labels:
        app.kubernetes.io/name: discovery-publisher
    spec:
      serviceAccountName: publisher
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: publisher
          # No image is published: build deploy/Dockerfile, push it, and name it here.
          image: universe-discovery:0.1.0
          command: [discoveryctl]
          args: [publish, --kubeconfig=/etc/member/kubeconfig, --every=1m, --from-cluster]
          resources:
            requests:
              cpu: 10m
              memory: 96Mi
            limits:
              memory: 192Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: member
              mountPath: /etc/member
              readOnly: true
      volumes:
        - name: member
          secret:
            secretName: member
