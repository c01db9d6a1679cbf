#!/usr/bin/env bash
# What needs Node 22 or later.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh

tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
# `need` would accept the older `node` that is already on PATH, so it is asked for a name that is not.
[ "$(node -p 'parseInt(process.versions.node)')" -ge 22 ] || need node22 nodejs=22 "$tools/node"
node --version

# MCP's official conformance suite. Only its alpha releases have the Tasks scenarios.
npm install --prefix "$tools/mcp" --loglevel=error --ignore-scripts @modelcontextprotocol/conformance@0.2.0-alpha.12
MCP_CONFORMANCE=$tools/mcp/node_modules/.bin/conformance npm run test:interop -- mcp-conformance
