# Sourced by steps. `need PROGRAM PACKAGE FOLDER` puts conda-forge's PACKAGE on PATH, unless PROGRAM is there already.
need() {
  command -v "$1" >/dev/null && return
  if ! command -v micromamba >/dev/null; then
    echo "This step needs $1 on PATH, or micromamba to install it." >&2
    return 1
  fi
  micromamba create --quiet --yes --prefix "$3" --override-channels --channel conda-forge "$2"
  export PATH="$3/bin:$PATH"
}

# `need_node MAJOR FOLDER` does the same for Node, unless the one on PATH is that new already.
need_node() {
  # `need` would accept the older `node` on PATH, so it is asked for a name that is not there.
  [ "$(node -p 'parseInt(process.versions.node)')" -ge "$1" ] || need "node$1" "nodejs=$1" "$2"
  node --version
}

# `apt_install PACKAGE…` takes turns with other steps, since apt refuses to run twice at once.
apt_install() {
  DEBIAN_FRONTEND=noninteractive flock /var/lock/taskreel-apt \
    sh -c 'apt-get update -qq && apt-get install -y -qq --no-install-recommends "$@" >/dev/null' apt "$@"
}

# What several steps need is made once, and kept here.
ci_cache=${XDG_CACHE_HOME:-$HOME/.cache}/taskreel/ci

need_go() {
  command -v go >/dev/null || export PATH="$ci_cache/go/bin:$PATH"
  need go 'go>=1.26' "$ci_cache/go"
}

# `nats_server VERSION` prints the path of that nats-server, built from its makers' Go module. Debian's is too old.
nats_server() {
  local folder=$ci_cache/nats-server-$1
  if [ ! -x "$folder/nats-server" ]; then
    need_go >&2 || return
    CGO_ENABLED=0 GOBIN=$folder go install "github.com/nats-io/nats-server/v2@v$1" >&2 || return
  fi
  echo "$folder/nats-server"
}

# `need_nats` makes the tests run on the release that deploy/ uses, unless TASKREEL_NATS_SERVER names another.
need_nats() {
  TASKREEL_NATS_SERVER=${TASKREEL_NATS_SERVER:-$(nats_server 2.15.3)}
  export TASKREEL_NATS_SERVER
  "$TASKREEL_NATS_SERVER" --version
}
