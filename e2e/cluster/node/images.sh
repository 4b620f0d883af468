#!/usr/bin/env bash
# images.sh [--released]: builds the node's images with buildah, as archives in .tools/images. An image
# is built again only if its inputs have changed. --released adds version 0.2.0, from git history.
#
# Nothing is pulled. The base, pause and etcd images are made from Debian's packages and conda-forge's
# Node 24, with the layout of the real ones. deploy/Dockerfile is built as it is, on that base.
set -euo pipefail
# In namespaces, buildah's mounts, scratch files and processes end with this script.
[ $$ = 1 ] || exec setpriv --pdeathsig KILL unshare --mount --pid --fork --kill-child --mount-proc "$0" "$@"
script="$(realpath "$0")"
cd "$(dirname "$script")/../../.."
tools="$(realpath .tools)"
images="$tools/images"
work="$images/work"
released=ad6a9d9d5b655b635882c30265bafcd0aad5a740
path=PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
umask 022

mkdir -p "$work"
exec 9>"$images/lock" && flock 9
mount -n -t tmpfs tmpfs "$work"
for folder in /run /var/lib /var/cache; do
  mkdir -p "$work/overlay$folder"/{upper,work}
  mount -n -t overlay overlay "$folder" -o "lowerdir=$folder,upperdir=$work/overlay$folder/upper,workdir=$work/overlay$folder/work"
done
echo '{"default": [{"type": "insecureAcceptAnything"}]}' >"$work/policy.json"
printf '[engine]\nhelper_binaries_dir = ["%s"]\n[network]\nnetwork_config_dir = "%s"\n' "$tools/bin" "$work" >"$work/containers.conf"
policy=(--signature-policy "$work/policy.json")

buildah() {
  TMPDIR="$work" BUILDAH_ISOLATION=chroot CONTAINERS_CONF="$work/containers.conf" CONTAINERS_REGISTRIES_CONF=/dev/null \
    "$tools/bin/buildah" --root "$work/storage" --runroot "$work/run" --storage-driver overlay "$@"
}

# assemble NAME BASE FOLDER SETTING...: an image of the folder's files on top of the base.
assemble() {
  local container
  container="$(buildah from --pull=never "${policy[@]}" "$2")"
  buildah add --quiet "$container" "$3/" /
  buildah config "${@:4}" "$container"
  buildah commit --quiet --rm --timestamp 0 "${policy[@]}" "$container" "$1" >/dev/null
}

pause() {
  [ -n "$(buildah images --quiet localhost/pause:test 2>/dev/null)" ] ||
    assemble localhost/pause:test scratch "$(realpath "$tools/bin/debian-base")" --env $path --cmd 'sleep infinity'
}

# Like node:24-slim, it has Node and npm in /usr/local, and the user 1000.
base() {
  local root="$work/base" node="$tools/bin/conda-node"
  [ ! -d "$root" ] || return 0
  pause
  mkdir -p "$root"/{etc,usr/local/{bin,lib}}
  cp -a "$node"/bin/{node,npm,npx} "$root/usr/local/bin"
  cp -a "$node"/lib/{node_modules,*.so*} "$root/usr/local/lib"
  chmod -R a+rX "$root"
  printf 'root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n' >"$root/etc/passwd"
  assemble localhost/node:24 localhost/pause:test "$root" --cmd node
}

# Like the etcd project's image, it has no shell.
etcd() {
  local root="$work/etcd" debian="$tools/bin/debian-etcd"
  mkdir -p "$root/usr/local/bin" "$root/tmp"
  cp "$debian"/usr/bin/etcd{,ctl,utl} "$root/usr/local/bin"
  cp -P "$tools"/bin/debian-base/lib* "$root"
  (cd "$debian" && cp -P --parents usr/lib*/ld-linux* usr/lib/*/{ld-linux*,libc.so.6} "$root")
  assemble "$1" scratch "$root" --env $path --cmd etcd
}

# product NAME CONTEXT: npm gets this machine's registry, CA and cache, and no other setting.
product() {
  local cafile cache mounts=()
  base
  cafile="$(npm config get cafile)"
  [ -f "$cafile" ] || cafile="${NODE_EXTRA_CA_CERTS:-}"
  cache="$(npm config get cache)"
  mkdir -p "$cache"
  printf '%s\n' "registry=$(npm config get registry)" prefer-offline=true {audit,fund,update-notifier}=false >"$work/npmrc"
  if [ -f "$cafile" ]; then
    echo cafile=/root/ca.crt >>"$work/npmrc"
    mounts=(--volume "$cafile:/root/ca.crt:ro")
  fi
  # By default buildah raises both limits, which root may not do in a container.
  buildah build --pull=never --network=host "${policy[@]}" --ulimit "nofile=$(ulimit -Hn)" --ulimit nproc=4096 \
    --volume "$work/npmrc:/root/.npmrc:ro" --volume "$cache:/root/.npm" "${mounts[@]}" \
    --build-arg BASE=localhost/node:24 --file "$2/deploy/Dockerfile" --tag "$1" "$2"
}

# The release's own .dockerignore hides its sources from buildah.
released() {
  mkdir "$work/released"
  git archive $released | tar -x -C "$work/released"
  cp .dockerignore "$work/released"
  product "$1" "$work/released"
}

# archive FILE NAME INPUTS FUNCTION [ARGUMENT]: has the function build the image, unless that is current.
archive() {
  local file="$images/$1" stamp
  stamp="$({ echo "$2 $3" && cat "$script"; } | sha256sum)"
  [ "$stamp" != "$(cat "$file.inputs" 2>/dev/null)" ] || [ ! -e "$file.tar" ] || return 0
  echo "building $2"
  rm -f "$file".{inputs,tar,part}
  "$4" "$2" "${@:5}"
  buildah push --quiet "${policy[@]}" "$2" "docker-archive:$file.part:$2"
  mv "$file.part" "$file.tar"
  echo "$stamp" >"$file.inputs"
}

etcd_image() { sed -n 's/^ *repository: \(.*etcd\)$/\1/p; s/^ *tag: \(v3.*\)/\1/p' | paste -s -d :; }
values=helm/universe-discovery/values.yaml

# The build gets a copy of the checkout that only its owner can read, as a strict umask leaves it.
mkdir "$work/checkout"
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - |
  (umask 077 && tar -x --no-same-permissions -C "$work/checkout")
sources="$(cd "$work/checkout" && find .dockerignore deploy/Dockerfile package*.json tsconfig.build.json \
  scripts/build.js packages/*/src -type f -exec sha256sum {} + | sort)"

archive pause localhost/pause:test "" pause
archive etcd "$(etcd_image <$values)" "" etcd
archive product "registry.example.com/universe-discovery:$(node -p 'require("./package.json").version')" \
  "$sources" product "$work/checkout"
if [ "${1:-}" = --released ]; then
  archive released-etcd "$(git show $released:$values | etcd_image)" "" etcd
  archive released registry.example.com/released/universe-discovery:0.2.0 "" released
fi
