#!/usr/bin/env bash
# The client, the tutorial, the chat example and the console in real Chromium, and the streams through real nginx.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats
export PATH="$PATH:/usr/sbin"

missing=()
command -v chromium >/dev/null || missing+=(chromium)
command -v lsof >/dev/null || missing+=(lsof)
command -v openssl >/dev/null || missing+=(openssl)
command -v nginx >/dev/null || missing+=(nginx-light)
if ((${#missing[@]})); then apt_install "${missing[@]}"; fi

npm run test:browser
