#!/usr/bin/env bash
# The simulation, kills and resource faults, a short chaos run on a cluster, and the store's tests again on a later NATS server.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh

npm run test:faults
npm run test:chaos

tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
need go 'go>=1.26' "$tools/go"
# Built from source, since Debian's is too old. Pinned, since a later release may need a later Go.
CGO_ENABLED=0 GOBIN="$tools/bin" go install github.com/nats-io/nats-server/v2@v2.15.3
export TASKREEL_NATS_SERVER="$tools/bin/nats-server"
"$TASKREEL_NATS_SERVER" --version
npx vitest run --project default --project survival test/control/broker.test.ts test/survival/kill.test.ts test/contracts/
