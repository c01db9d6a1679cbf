#!/usr/bin/env bash
# The deployment files: docker-compose.yml, the Dockerfile, the NATS cluster and the Kubernetes manifests.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

# NATS's health check in the compose file uses wget, and the TLS test makes its certificate with openssl.
if ! command -v wget >/dev/null || ! command -v openssl >/dev/null; then
  apt_install wget openssl
fi
COMPOSE_RUNNER=processes npm run test:compose

if docker compose version >/dev/null 2>&1 && docker info >/dev/null 2>&1; then
  COMPOSE_RUNNER=docker npm run test:compose -- black-box
else
  echo 'No Docker engine: the compose file ran as processes only, and no image was built.'
fi

if command -v kubectl >/dev/null; then
  tools=$(mktemp -d)
  trap 'rm -rf "$tools"' EXIT
  python3 -m venv "$tools" && "$tools/bin/pip" install --quiet --disable-pip-version-check kubernetes-validate==1.37.0
  kubectl kustomize deploy >"$tools/manifests.yaml"
  "$tools/bin/kubernetes-validate" --strict "$tools/manifests.yaml"
else
  echo 'No kubectl: the Kubernetes manifests were not checked.'
fi
