#!/usr/bin/env bash
# The simulation, kills and resource faults, a chaos run on a cluster, and the upgrade of a cluster under load.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

# The probe of NATS's containers is tested with the tools that their image has.
command -v busybox >/dev/null || apt_install busybox

npm run test:faults
# To save time: the tests above have silent cuts and full disks, and the upgrade below is a rolling restart.
npm run test:chaos -- --alone 0 --only '^(?!.*(silently cut|full|restart of NATS))'

older=$(nats_server 2.14.4)
newer=$(nats_server 2.15.3)
TASKREEL_NATS_SERVER=$older npm run test:chaos -- --upgrade-to "$newer" --takeovers 0
