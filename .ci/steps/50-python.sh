#!/usr/bin/env bash
# The Python package and example: lint, types and tests, then both against the real services.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

python3 -m venv .venv
.venv/bin/pip install --quiet --editable './libs/python[dev]'

config=libs/python/pyproject.toml
.venv/bin/ruff check --no-cache --config $config libs/python examples/python
.venv/bin/ruff format --no-cache --config $config --check libs/python examples/python
.venv/bin/mypy --cache-dir .venv/mypy --config-file $config libs/python/src examples/python
.venv/bin/pytest --quiet -p no:cacheprovider libs/python

npm run test:interop -- python
