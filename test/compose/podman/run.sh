#!/usr/bin/env bash
# Builds deploy/Dockerfile and runs the black-box suite on docker-compose.yml, in real containers, on a Debian machine
# that has root but no Docker engine and no image registry. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/../../.."
source .ci/need.sh
source test/compose/podman/stand-ins.sh
export PATH="$PATH:/usr/sbin"

install_tools() {
  local packages=(podman crun netavark aardvark-dns iptables catatonit iproute2 debootstrap)
  if ! dpkg-query --show --showformat '${Status}\n' "${packages[@]}" 2>/dev/null | grep -c ' installed$' | grep -qx "${#packages[@]}"; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
  fi
  need docker docker-cli "$work/docker-cli"
  need docker-compose docker-compose=5.5.1 "$work/compose"
  export DOCKER_CONFIG=$work/docker
  mkdir -p "$DOCKER_CONFIG/cli-plugins"
  echo '{}' >"$DOCKER_CONFIG/config.json"
  ln -s "$(command -v docker-compose)" "$DOCKER_CONFIG/cli-plugins/"
}

# Podman gets folders of its own, and leaves the machine's cgroups alone.
configure_podman() {
  export CONTAINERS_CONF=$work/containers.conf CONTAINERS_STORAGE_CONF=$work/storage.conf TMPDIR=$work/tmp
  mkdir -m 1777 "$TMPDIR"
  cat >"$CONTAINERS_CONF" <<CONF
[containers]
cgroups = "disabled"
default_ulimits = []
log_driver = "k8s-file"

[engine]
runtime = "crun"
cgroup_manager = "cgroupfs"
events_logger = "file"
pull_policy = "never"

[network]
network_backend = "netavark"
network_config_dir = "$work/networks"
CONF
  cat >"$CONTAINERS_STORAGE_CONF" <<CONF
[storage]
driver = "overlay"
graphroot = "$work/storage"
runroot = "/run/containers/storage"
CONF

  # These mounts are seen by this run alone. They catch what Podman writes outside its folders.
  cp --dereference /etc/resolv.conf "$work/resolv.conf"
  mount -t tmpfs none /run
  mount -t tmpfs none /dev/shm
  for folder in /var/lib /var/cache; do
    mkdir -p "$work$folder"/{upper,work}
    mount -t overlay none -o "lowerdir=$folder,upperdir=$work$folder/upper,workdir=$work$folder/work" "$folder"
  done
  [ -e /etc/resolv.conf ] || install -D -m 644 "$work/resolv.conf" "$(readlink -m /etc/resolv.conf)"
  # crun refuses a mix of cgroup versions.
  mount -t cgroup2 -o ro none /sys/fs/cgroup
}

# Podman leaves the timing of health checks to systemd, which is not here.
check_health() {
  while sleep 1; do
    for id in $(podman ps --quiet --filter health=starting --filter health=unhealthy); do
      podman healthcheck run "$id" || true
    done
  done &>/dev/null
}

run_suite() {
  export DOCKER_HOST=unix:///run/podman.sock TESTCONTAINERS_RYUK_DISABLED=true
  podman system service --time 0 "$DOCKER_HOST" 2> >(grep -v 'systemd connection\|syslog' >&2) &
  check_health &
  timeout 60 bash -c 'until docker info &>/dev/null; do sleep 0.2; done'
  COMPOSE_RUNNER=docker COMPOSE_IMAGE=localhost/taskreel npm run test:compose -- black-box "$@"
}

clean_up() {
  for job in $(jobs -pr); do kill -9 "$job" || true; done
  # Processes that are being killed may still write for a moment.
  rm -rf "$work" 2>/dev/null || { sleep 3 && rm -rf "$work"; }
  echo "== Ended after ${SECONDS} s"
}

case ${PODMAN_STAGE:-} in
'')
  if [ "$(id -u)" != 0 ]; then
    echo 'This needs root. With a Docker engine, run: npm run test:compose' >&2
    exit 1
  fi
  work=$(mktemp -d)
  export work
  trap clean_up EXIT
  install_tools
  need_nats
  # However the run ends, its processes, mounts and networks end with these namespaces.
  PODMAN_STAGE=images unshare --mount --pid --fork --kill-child --mount-proc bash test/compose/podman/run.sh "$@" &
  wait $!
  ;;
images)
  configure_podman
  import_node_stand_in "$(sed -n 's/^FROM \([^ ]*\)$/\1/p' deploy/Dockerfile)"
  import_nats_stand_in "$(sed -n 's/^ *image: \(nats:.*\)/\1/p' docker-compose.yml)"
  echo "== Made the stand-ins for the base images (at ${SECONDS} s)"
  # On the machine's network, since `npm ci` needs its registry. Committing a layer for each instruction is slow.
  BUILDAH_ISOLATION=chroot podman build --quiet --pull=never --network host --format docker --layers=false \
    --file deploy/Dockerfile --ignorefile deploy/Dockerfile.dockerignore --tag taskreel .
  echo "== Built the image (at ${SECONDS} s)"
  ip netns add taskreel
  ip -n taskreel link set lo up
  PODMAN_STAGE=suite nsenter --net=/run/netns/taskreel bash test/compose/podman/run.sh "$@"
  ;;
suite) run_suite "$@" ;;
esac
