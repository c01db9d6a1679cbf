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
