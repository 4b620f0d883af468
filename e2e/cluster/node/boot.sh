#!/usr/bin/env bash
# The first process in the node's namespaces, which run.sh has made. It starts Kubernetes, and then
# runs its arguments as a command. The node's network has no link to the machine's.
set -euo pipefail
[ $$ = 1 ] || { echo "Start the node with run.sh." >&2 && exit 2; }
here="$(cd "$(dirname "$0")" && pwd)"
project="$(cd "$here/../../.." && pwd)"
tools="$(realpath "$project/.tools")"
state=/run/node
address=10.200.0.1
umask 022
unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY

# Kubernetes writes to some fixed paths. Those writes go to memory.
isolate_files() {
  mount -n -t tmpfs tmpfs /run
  mkdir -p $state/{bin,cni,logs,tmp}
  for folder in /etc /var/lib /var/log; do
    mkdir -p "$state/overlay$folder"/{upper,work}
    mount -t overlay overlay "$folder" \
      -o "lowerdir=$folder,upperdir=$state/overlay$folder/upper,workdir=$state/overlay$folder/work"
  done
}

# The node sees only its own cgroups, and cannot write to the rest of /sys.
isolate_cgroups() {
  local mounted cgroup
  mkdir $state/cgroup && mount -t tmpfs tmpfs $state/cgroup
  while IFS='=' read -r mounted cgroup; do
    mkdir -p "$state${mounted#/sys/fs}"
    mount --bind "$cgroup" "$state${mounted#/sys/fs}"
  done <<<"$NODE_CGROUPS"
  umount --lazy /sys
  mount -t sysfs -o ro sysfs /sys
  mount --move $state/cgroup /sys/fs/cgroup
}

# Only the sysctls of the node's own network stay writable. The kubelet would set six others for the
# whole machine, so it is shown plain files that have the values it wants.
isolate_sysctls() {
  local setting
  mount --bind /proc/sys/net /proc/sys/net
  mount --rbind /proc/sys /proc/sys
  mount -o remount,bind,ro /proc/sys
  for setting in vm/{overcommit_memory=1,panic_on_oom=0} kernel/{panic=10,panic_on_oops=1} \
    kernel/keys/root_{maxkeys=1000000,maxbytes=25000000}; do
    echo "${setting#*=}" >"$state/sysctl-${setting##*/}"
    mount --bind "$state/sysctl-${setting##*/}" "/proc/sys/${setting%=*}"
  done
}

# The default route leads to a bridge with no ports, since kube-proxy needs a route for its addresses.
make_network() {
  echo node >/proc/sys/kernel/hostname
  ip -batch - <<END
link set lo up
link add eth0 up type bridge
address add $address/24 dev eth0
route add default dev eth0
link add pods address 02:00:00:00:00:01 up type bridge
address add 10.244.0.1/24 dev pods
END
  echo 1 | tee /proc/sys/net/{ipv4/ip_forward,bridge/bridge-nf-call-iptables} >/dev/null
  rm -f /etc/hosts /etc/resolv.conf
  printf '127.0.0.1 localhost\n%s node\n' $address >/etc/hosts
  echo "nameserver $address" >/etc/resolv.conf
}

link_programs() {
  local program debian="$tools/debian" libraries
  ln -s "$debian"/containerd/usr/bin/* "$tools"/bin/debian-etcd/usr/bin/etcd{,ctl,utl} $state/bin
  ln -s "$tools/bin/cni-plugins" $state/cni-plugins
  libraries="$debian/iptables/usr/lib/$(uname -m)-linux-gnu"
  for program in ip{,6}tables{,-save,-restore}; do
    printf '#!/bin/sh\nXTABLES_LIBDIR="%s" exec xtables %s "$@"\n' "$libraries/xtables" "$program" >$state/bin/"$program"
    chmod +x $state/bin/"$program"
  done
  export PATH="$state/bin:$tools/bin:$PATH"
}

# One self-signed certificate is the CA, the API server's certificate and the administrator's.
make_credentials() {
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 7 -subj /O=system:masters/CN=admin \
    -addext "subjectAltName=IP:$address,IP:10.96.0.1,DNS:kubernetes.default.svc" -keyout tls.key -out tls.crt 2>/dev/null
  openssl genpkey -quiet -algorithm RSA -out sa.key
  cat >kubeconfig <<END
apiVersion: v1
kind: Config
current-context: node
contexts: [{ name: node, context: { cluster: node, user: admin } }]
clusters: [{ name: node, cluster: { server: 'https://$address:6443', certificate-authority: $state/tls.crt } }]
users: [{ name: admin, user: { client-certificate: $state/tls.crt, client-key: $state/tls.key } }]
END
  printf '%s\n' --service-account-issuer=https://kubernetes.default.svc.cluster.local \
    --service-account-{signing-,}key-file=$state/sa.key >kube-apiserver.flags
}

start() { "$@" </dev/null >>"logs/$1.log" 2>&1 & }

# A test changes the issuer or the keys by writing kube-apiserver.flags and killing the process.
supervise_api_server() {
  local flags
  while :; do
    mapfile -t flags <kube-apiserver.flags
    kube-apiserver "${flags[@]}" --etcd-servers=http://127.0.0.1:12379 --advertise-address=$address \
      --service-cluster-ip-range=10.96.0.0/16 --authorization-mode=RBAC --client-ca-file=tls.crt \
      --tls-cert-file=tls.crt --tls-private-key-file=tls.key --kubelet-preferred-address-types=InternalIP \
      --kubelet-client-certificate=tls.crt --kubelet-client-key=tls.key &
    echo $! >kube-apiserver.pid
    wait $! || sleep 0.5
  done
}

await() {
  local deadline=$((SECONDS + 300))
  until "$@" >logs/await.log 2>&1; do
    if [ $SECONDS -gt $deadline ]; then
      tail -n 15 logs/* >&2
      echo "The node did not start: \"$*\" keeps failing." >&2
      exit 1
    fi
    sleep 1
  done
}

# A default StorageClass with a pool of empty folders. They belong to root, so fsGroup has work to do.
volumes() {
  echo '{"apiVersion": "storage.k8s.io/v1", "kind": "StorageClass", "provisioner": "kubernetes.io/no-provisioner",
    "metadata": {"name": "local", "annotations": {"storageclass.kubernetes.io/is-default-class": "true"}},
    "volumeBindingMode": "WaitForFirstConsumer"}'
  mkdir -p volumes/{1..120}
  for index in {1..120}; do
    cat <<END
{"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": "local-$index"}, "spec": {
  "storageClassName": "local", "capacity": {"storage": "8Gi"}, "accessModes": ["ReadWriteOnce"],
  "local": {"path": "$state/volumes/$index"}, "nodeAffinity": {"required": {"nodeSelectorTerms": [
    {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "Exists"}]}]}}}}
END
  done
}

start_kubernetes() {
  local archive kubelet=() config=--kubeconfig=$state/kubeconfig
  local kubectl=(kubectl "$config" "--cache-dir=$state/tmp/kubectl")
  cp "$here/pods.conflist" cni
  cp "$here/containerd.toml" .
  # With cgroup v2, a cgroup that has processes cannot pass controllers on to its children. The node's
  # parent has some, so there the node does without controllers, and no pod's limits are enforced.
  if [ -e /sys/fs/cgroup/cgroup.controllers ]; then
    sed -i 's/^disable_cgroup = false/disable_cgroup = true/' containerd.toml
    kubelet=(--cgroups-per-qos=false --enforce-node-allocatable=)
  fi
  start etcd --data-dir=etcd --unsafe-no-fsync --listen-peer-urls=http://127.0.0.1:12380 \
    --{listen,advertise}-client-urls=http://127.0.0.1:12379
  start supervise_api_server
  start containerd --config=containerd.toml
  await ctr version
  for archive in "$tools"/images/*.tar; do ctr --namespace=k8s.io images import "$archive" >/dev/null; done
  await "${kubectl[@]}" get --raw /readyz
  start kube-controller-manager "$config" --leader-elect=false --secure-port=0 --root-ca-file=tls.crt \
    --service-account-private-key-file=sa.key --flex-volume-plugin-dir=$state/flex --node-monitor-grace-period=10m
  start kube-scheduler "$config" --leader-elect=false --secure-port=0
  start kubelet "$config" --config="$here/kubelet.yaml" --root-dir=$state/kubelet --node-ip=$address "${kubelet[@]}"
  # The size of the connection table is the machine's, so kube-proxy must leave it alone.
  start kube-proxy "$config" --proxy-mode=iptables --cluster-cidr=10.244.0.0/24 --oom-score-adj=0 \
    --conntrack-max-per-core=0 --conntrack-tcp-timeout-{established,close-wait}=0
  start coredns -conf "$here/Corefile"
  volumes | "${kubectl[@]}" create --validate=false -f - >/dev/null
  await "${kubectl[@]}" wait --for=condition=Ready node/node
  await "${kubectl[@]}" get serviceaccount default
}

isolate_files
isolate_cgroups
make_network
isolate_sysctls
mount --make-rshared /
link_programs
pushd $state >/dev/null
make_credentials
start_kubernetes
popd >/dev/null
echo "The node is ready after $SECONDS seconds."

CLUSTER_KUBECONFIG=$state/kubeconfig CLUSTER_NODE=$state TMPDIR=$state/tmp "$@" && exit 0 || status=$?
echo "The last errors of the node's own programs:" >&2
grep '^E' $state/logs/kube*.log | tail -n 10 | cut -c 1-400 >&2 || true
exit "$status"
