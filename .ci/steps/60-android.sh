#!/usr/bin/env bash
# The Kotlin example on TaskBridge's Android SDK. The suite builds it with Maven, and prints NOT TESTED if the SDK
# cannot be had.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

if ! command -v mvn >/dev/null; then
  apt-get update -qq
  apt-get install -y -qq maven default-jdk-headless
fi

npm run test:interop -- android
