#!/usr/bin/env bash
# A fresh clone, a tarball and a git URL each give a working Taskreel.
set -euo pipefail

npm run test:package
