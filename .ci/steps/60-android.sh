#!/usr/bin/env bash
# The Kotlin example on TaskBridge's Android SDK. The suite builds it with Maven, and prints NOT TESTED if the SDK
# cannot be had.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

command -v mvn >/dev/null || apt_install maven default-jdk-headless

npm run test:interop -- android
