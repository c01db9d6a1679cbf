#!/usr/bin/env bash
# A fresh clone, a tarball and a git URL each give a working Taskreel. The tarball passes publint and arethetypeswrong,
# and runs tasks in NestJS, Next.js, pnpm and CommonJS projects.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

npm run test:package
