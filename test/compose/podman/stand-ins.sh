# Sourced by run.sh. Images made here, under the names of the official ones, for a machine that cannot pull those.

# `import_image FOLDER NAME [OPTION…]`
import_image() {
  tar -C "$1" -c . | podman import --quiet --change 'ENV PATH=/usr/local/bin:/usr/bin:/bin' "${@:3}" - "docker.io/library/$2"
  rm -rf "$1"
}

# Debian with conda-forge's Node, of the major version in the name.
import_node_stand_in() {
  local root=$work/node-root major=${1//[^0-9]/}
  debootstrap --variant=minbase bookworm "$root" >/dev/null
  rm "$root"/var/cache/apt/archives/*.deb
  micromamba create --quiet --yes --prefix "$root/opt/node" --relocate-prefix /opt/node \
    --override-channels --channel conda-forge "nodejs=$major"
  ln -s /opt/node/bin/{node,npm,npx} "$root/usr/local/bin/"
  chroot "$root" useradd --uid 1000 --create-home node
  # The build must trust the same npm registry as this machine.
  local trust=()
  if [ -n "${NODE_EXTRA_CA_CERTS:-}" ]; then
    install -m 644 "$NODE_EXTRA_CA_CERTS" "$root/etc/extra-ca.crt"
    trust=(--change 'ENV NODE_EXTRA_CA_CERTS=/etc/extra-ca.crt')
  fi
  import_image "$root" "$1" "${trust[@]}"
}

# BusyBox, whose wget is Alpine's too, with the nats-server that the other tests use.
import_nats_stand_in() {
  local root=$work/nats-root
  (cd "$work" && apt-get download -qq -o APT::Sandbox::User=root busybox-static && dpkg-deb --extract busybox-static_*.deb busybox)
  install -D "$(find "$work/busybox" -path '*/bin/busybox')" "$root/bin/busybox"
  chroot "$root" /bin/busybox --install -s /bin
  install -D "$TASKREEL_NATS_SERVER" "$root/usr/local/bin/nats-server"
  install -d -m 1777 "$root/tmp"
  import_image "$root" "$1"
}
