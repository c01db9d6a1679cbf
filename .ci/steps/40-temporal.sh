#!/usr/bin/env bash
# Flows and the executor, against Temporal's development server.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
[ -n "${TEMPORAL_CLI:-}" ] || need temporal temporalio-cli=1.7.0 "$tools/temporal"

"${TEMPORAL_CLI:-temporal}" --version
npm run test:interop -- temporal
