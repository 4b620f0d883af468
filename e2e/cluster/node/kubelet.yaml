apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: /run/node/flex
authentication:
  x509: { clientCAFile: /run/node/tls.crt }
  webhook: { enabled: false }
authorization: { mode: AlwaysAllow }
clusterDNS: [10.200.0.1]
clusterDomain: cluster.local
resolvConf: ''
cgroupDriver: cgroupfs
failCgroupV1: false
failSwapOn: false
# The kubelet is to change no sysctl, and to ask for no higher limit or rank than it has.
protectKernelDefaults: true
oomScoreAdj: 0
maxOpenFiles: 4096
# A deleted image could not be pulled again, and an eviction would say nothing about the charts.
imageGCHighThresholdPercent: 100
evictionHard: { memory.available: 0%, nodefs.available: 0%, imagefs.available: 0% }
localStorageCapacityIsolation: false
# A changed Secret reaches its pods within this time.
syncFrequency: 10s
