# A trial on one machine: https://localhost:8443, and Prometheus on http://localhost:9090.
#
#   docker compose -f deploy/compose/compose.yaml up --build --wait
#   docker compose -f deploy/compose/compose.yaml cp replica-1:/tls/ca.crt server-ca.crt
#   discoveryctl init my-ca
#   discoveryctl issue my-cluster --ca-dir my-ca --server https://localhost:8443 \
#     --server-ca server-ca.crt --out member.kubeconfig
#   discoveryctl publish --kubeconfig member.kubeconfig sa.pub
#   docker compose -f deploy/compose/compose.yaml down --volumes
name: universe-discovery

x-image: &image
  build:
    context: ../..
    dockerfile: deploy/Dockerfile

x-often: &often
  interval: 5s
  timeout: 5s
  start_period: 30s

x-replica: &replica
  <<: *image
  command:
    - --tls-cert=/tls/tls.crt
    - --tls-key=/tls/tls.key
    - --admin-listen=:9090
    - --public-url=https://localhost:8443
    # Docker gives the balancer an address in one of these ranges, and it sends a PROXY header.
    - --proxy-protocol=10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
    - --shutdown-delay=3s
  # As a variable, so that commands in the container find the store too.
  environment:
    DISCOVERY_ETCD_ENDPOINTS: http://etcd:2379
  volumes: [tls:/tls:ro]
  healthcheck:
    <<: *often
    test:
      - CMD
      - node
      - --eval
      - "fetch('http://127.0.0.1:9090/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"
  depends_on:
    certificate:
      condition: service_completed_successfully
    etcd:
      condition: service_healthy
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
    image: gcr.io/etcd-development/etcd:v3.5.36
    command:
      - etcd
      - --data-dir=/data/etcd
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://etcd:2379
    volumes: [etcd:/data]
    healthcheck:
      <<: *often
      test: [CMD, etcdctl, endpoint, health]
    restart: unless-stopped

  replica-1: *replica
  replica-2: *replica

  balancer:
    image: haproxy:3.2-alpine
    volumes: [./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro]
    ports: ['127.0.0.1:8443:8443']
    depends_on:
      replica-1:
        condition: service_healthy
      replica-2:
        condition: service_healthy
    healthcheck:
      <<: *often
      test: [CMD, nc, -z, 127.0.0.1, '8443']
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro
    ports: ['127.0.0.1:9090:9090']
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, 'http://127.0.0.1:9090/-/ready']
    restart: unless-stopped

volumes:
  etcd:
  tls:
