#!/usr/bin/env bash
# Puts each named tool into .tools/bin: a link to the one on PATH, or else the build of Debian or
# conda-forge. Nothing is installed outside .tools, and root is not needed.
set -euo pipefail

tools="$(cd "$(dirname "$0")/.." && pwd)/.tools"
mkdir -p "$tools/bin"

give_up() {
  echo "$1 is needed and cannot be fetched on this system. $2" >&2
  exit 1
}

link() { ln -sf "$2" "$tools/bin/$1"; }

# from_path NAME PROGRAM [PATTERN ARGUMENT...]: links PROGRAM if it is on PATH and, given a
# pattern, if what it prints for the arguments matches.
from_path() {
  local found
  found="$(PATH="$PATH:/usr/sbin" command -v "$2")" || return 1
  [ $# -eq 2 ] || [[ "$("$found" "${@:4}" 2>/dev/null)" =~ $3 ]] || return 1
  link "$1" "$found"
}

# conda_install NAME PACKAGE ADVICE: installs the package into an environment of its own, and leaves
# that environment's folder in $root.
conda_install() {
  root="$tools/conda/${2/=/-}"
  if [ ! -e "$root/complete" ]; then
    command -v micromamba >/dev/null || give_up "$1" "Install micromamba, which fetches it from conda-forge. $3"
    echo "fetching $2"
    rm -rf "$root"
    MAMBA_ROOT_PREFIX="$tools/conda/root" micromamba create --quiet --yes --prefix "$root" \
      --override-channels --channel conda-forge "$2" >/dev/null || give_up "$1" "$3"
    touch "$root/complete"
  fi
}

# from_conda NAME PACKAGE PROGRAM ADVICE
from_conda() {
  conda_install "$1" "$2" "$4"
  link "$1" "$root/bin/$3"
}

# terraform_providers NAME=VERSION...: lays them out as a file-system mirror for OpenTofu.
terraform_providers() {
  local provider folder mirror="$tools/terraform-providers"
  rm -rf "$mirror"
  for provider in "$@"; do
    conda_install "terraform-provider-$provider" "terraform-provider-$provider" ""
    # OpenTofu follows a link only at the level of the platform's folder.
    folder="hashicorp/${provider/=//}"
    mkdir -p "$mirror/registry.opentofu.org/$folder"
    ln -s "$root/plugins/registry.terraform.io/$folder"/* "$mirror/registry.opentofu.org/$folder/"
  done
  link terraform-providers "$mirror"
}

private_apt() {
  apt-get -qq -o "Dir::State::Lists=$tools/apt/lists" -o "Dir::Cache=$tools/apt/cache" \
    -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)" "$@"
}

# from_debian NAME PACKAGE FILE ADVICE [PACKAGE...]: unpacks the package, the libraries that it
# lacks here, and any further packages.
from_debian() {
  command -v apt-get >/dev/null || give_up "$1" "$4"
  local root="$tools/debian/$2" libraries
  if [ ! -d "$root" ]; then
    echo "fetching $2"
    if [ -z "${lists_updated:-}" ]; then
      mkdir -p "$tools/apt/lists/partial" "$tools/apt/cache/archives/partial"
      # One unreachable source should not stop us: the download below says if it mattered.
      private_apt update 2>/dev/null || true
      lists_updated=yes
    fi
    libraries="$(private_apt --simulate --no-install-recommends install "$2" |
      awk '$1 == "Inst" && $2 ~ /^lib/ && $2 !~ /^libjs/ && $3 !~ /^\[/ { print $2 }')" ||
      give_up "$1" "$4"
    rm -rf "$root.part" && mkdir -p "$root.part"
    # shellcheck disable=SC2086
    (cd "$root.part" && private_apt download "$2" "${@:5}" $libraries) || give_up "$1" "$4"
    for archive in "$root.part"/*.deb; do dpkg-deb -x "$archive" "$root.part" && rm "$archive"; done
    mv "$root.part" "$root"
  fi
  local lib
  lib="lib/$(uname -m)-linux-gnu"
  rm -f "$tools/bin/$1"
  printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" "$@"\n' "$root/usr/$lib:$root/$lib:$root/usr/$lib/pulseaudio" "$root/$3" >"$tools/bin/$1"
  chmod +x "$tools/bin/$1"
}

# debian_13 NAME PACKAGE...: unpacks packages of Debian 13, with every package that they need, into
# a folder that can be an image's root. The mirror is apt's own, or else $DEBIAN_MIRROR.
debian_13() {
  local root="$tools/debian/$1" state="$tools/apt-13" mirror packages archive
  command -v apt-get >/dev/null || give_up "$1" "It needs apt."
  # shellcheck disable=SC2016
  mirror="${DEBIAN_MIRROR:-$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m 1 '/debian/$' || true)}"
  [ -n "$mirror" ] || give_up "$1" "Set DEBIAN_MIRROR to the address of a Debian mirror."
  local options=(-o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state/cache" -o "Dir::State::status=$state/status"
    -o "Dir::Etc::SourceList=$state/sources.list" -o Dir::Etc::SourceParts=/dev/null -o Acquire::Languages=none)
  echo "fetching $1"
  if [ ! -e "$state/complete" ]; then
    mkdir -p "$state/lists/partial" "$state/cache/archives/partial"
    touch "$state/status"
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >"$state/sources.list"
    private_apt "${options[@]}" --error-on=any update || give_up "$1" "It needs the package debian-archive-keyring."
    touch "$state/complete"
  fi
  packages="$(private_apt "${options[@]}" --simulate --no-install-recommends install "${@:2}" | awk '$1 == "Inst" { print $2 }')"
  rm -rf "$root" && mkdir -p "$root"
  # shellcheck disable=SC2086
  (cd "$root" && private_apt "${options[@]}" download $packages) || { rm -f "$state/complete" && give_up "$1" "Try again."; }
  for archive in "$root"/*.deb; do dpkg-deb -x "$archive" "$root" && rm "$archive"; done
  link "$1" "$root"
}

# The chart ships etcd 3.5, and Debian 12 has only 3.4.
ETCD_3_5='ersion: 3\.([5-9]|[1-9][0-9])'
etcd_3_5() {
  command -v apt-get >/dev/null || give_up "$1" "Put etcd 3.5 or later on PATH: brew install etcd"
  [ -x "$tools/bin/debian-etcd" ] || debian_13 debian-etcd etcd-server etcd-client
  link "$1" "$tools/debian/debian-etcd/usr/bin/$1"
}

# Earlier versions of this script fetched etcd 3.4.
if [[ "$("$tools/bin/etcd" --version 2>/dev/null)" == *"Version: 3.4."* ]]; then rm -f "$tools/bin/etcd" "$tools/bin/etcdctl"; fi

for tool in "$@"; do
  [ ! -x "$tools/bin/$tool" ] || continue
  case "$tool" in
    etcd) from_path etcd etcd "$ETCD_3_5" --version || etcd_3_5 etcd ;;
    etcdctl) from_path etcdctl etcdctl "$ETCD_3_5" version || etcd_3_5 etcdctl ;;
    prometheus | promtool)
      package=prometheus
      # Debian 13 moved promtool into a package of its own.
      if [ "$tool" = promtool ] && grep -qE '^(1[3-9]|trixie|forky)' /etc/debian_version 2>/dev/null; then package=promtool; fi
      from_path "$tool" "$tool" || from_debian "$tool" "$package" "usr/bin/$tool" "Run: brew install prometheus" ;;
    haproxy | nginx) from_path "$tool" "$tool" || from_debian "$tool" "$tool" "usr/sbin/$tool" "Run: brew install $tool" ;;
    chromium)
      from_path chromium chromium || from_path chromium google-chrome ||
        from_debian chromium chromium-headless-shell usr/lib/chromium/chromium-headless-shell \
          "Put Chromium or Chrome on PATH under the name chromium." chromium-common ;;
    wrk) from_path wrk wrk || from_debian wrk wrk usr/bin/wrk "Run: brew install wrk" ;;
    helm)
      from_path helm helm '^v([4-9]|[1-9][0-9])' version --short ||
        from_conda helm kubernetes-helm=4.2.0 helm "Or put Helm 4 or later on PATH." ;;
    kubectl)
      from_path kubectl kubectl 'Client Version: v1\.(3[4-9]|[4-9][0-9])' version --client ||
        from_conda kubectl kubernetes-client=1.34.3 kubectl "Or put kubectl 1.34 or later on PATH." ;;
    kubectl-old)
      from_path kubectl-old kubectl-old ||
        from_conda kubectl-old kubernetes-client=1.29.4 kubectl "Or put kubectl 1.29 or 1.30 on PATH under the name kubectl-old." ;;
    kube-apiserver | kube-controller-manager | kube-scheduler | kube-proxy | kubelet)
      from_path "$tool" "$tool" ||
        from_conda "$tool" kubernetes-server=1.34.3 "$tool" "Or put that of Kubernetes 1.34 or later on PATH." ;;
    node24)
      from_path node24 node '^v24\.' --version || from_path node24 node24 ||
        from_conda node24 nodejs=24.16.0 node "Or put Node 24 on PATH under the name node or node24." ;;
    vault) from_path vault vault || from_conda vault vault=2.0.1 vault "Or put Vault on PATH." ;;
    minio)
      from_path minio minio ||
        from_conda minio minio-server=2025.01.20.14.49.07 minio "Or put the MinIO server on PATH." ;;
    shellcheck)
      from_path shellcheck shellcheck ||
        from_conda shellcheck shellcheck=0.11.0 shellcheck "Or put ShellCheck on PATH." ;;
    tofu) from_path tofu tofu || from_conda tofu opentofu=1.11.5 tofu "Or put OpenTofu on PATH." ;;
    terraform-providers) terraform_providers aws=6.46.0 azurerm=4.74.0 google=7.33.0 vault=5.9.0 ;;
    actionlint)
      from_path actionlint actionlint ||
        from_conda actionlint actionlint=1.7.12 actionlint "Or put actionlint on PATH." ;;
    # The rest are for the node of `make test-cluster`, and never come from PATH.
    buildah) from_conda buildah buildah=1.43.0 buildah "" ;;
    netavark) conda_install netavark netavark=1.17.2 "" && link netavark "$(find "$root" -type f -name netavark)" ;;
    coredns) from_conda coredns coredns=1.8.4 coredns "" ;;
    runc) from_conda runc runc=1.4.1 runc "" ;;
    cni-plugins) conda_install cni-plugins cni-plugins=1.3.0 "" && link cni-plugins "$root/lib/cni" ;;
    containerd) from_debian containerd containerd usr/bin/containerd "It needs apt." ;;
    xtables) from_debian xtables iptables usr/sbin/xtables-nft-multi "It needs apt." ;;
    conda-node) conda_install conda-node nodejs=24.16.0 "" && link conda-node "$root" ;;
    debian-base) debian_13 debian-base base-files dash coreutils findutils grep sed ;;
    debian-etcd) debian_13 debian-etcd etcd-server etcd-client ;;
    *) echo "unknown tool: $tool" >&2 && exit 2 ;;
  esac
done
