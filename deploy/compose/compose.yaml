# A trial on one machine: https://localhost:8443, and Prometheus on http://localhost:9090.
#
#   docker compose -f deploy/compose/compose.yaml up --build --detach
#   docker compose -f deploy/compose/compose.yaml cp replica-1:/tls/ca.crt server-ca.crt
name: universe-discovery

x-image: &image
  build:
    context: ../..
    dockerfile: deploy/Dockerfile

x-replica: &replica
  <<: *image
  command:
    - --tls-cert=/tls/tls.crt
    - --tls-key=/tls/tls.key
    - --admin-listen=:9090
    - --etcd-endpoints=http://etcd:2379
    - --shutdown-delay=3s
  volumes: [tls:/tls:ro]
  depends_on:
    certificate:
      condition: service_completed_successfully
  read_only: true
  stop_grace_period: 15s
  restart: unless-stopped

services:
  certificate:
    <<: *image
    user: root
    entrypoint: [sh, -c, node /app/certificate.mjs /tls && chown -R 1000 /tls]
    volumes: [tls:/tls, ./certificate.mjs:/app/certificate.mjs:ro]

  etcd:
    image: gcr.io/etcd-development/etcd:v3.5.21
    command:
      - etcd
      - --data-dir=/data/etcd
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://etcd:2379
    volumes: [etcd:/data]
    restart: unless-stopped

  replica-1: *replica
  replica-2: *replica

  balancer:
    image: haproxy:3.2-alpine
    volumes: [./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro]
    ports: ['127.0.0.1:8443:8443']
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro
    ports: ['127.0.0.1:9090:9090']
    restart: unless-stopped

volumes:
  etcd:
  tls:
