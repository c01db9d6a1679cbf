#!/usr/bin/env bash
# MCP's conformance suite, which needs Node 22.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
need_node 22 "$tools/node"

# MCP's official conformance suite. Only its alpha releases have the Tasks scenarios.
npm install --prefix "$tools/mcp" --loglevel=error --ignore-scripts @modelcontextprotocol/conformance@0.2.0-alpha.12
MCP_CONFORMANCE=$tools/mcp/node_modules/.bin/conformance npm run test:interop -- mcp-conformance
