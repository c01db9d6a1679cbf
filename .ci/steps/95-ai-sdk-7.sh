#!/usr/bin/env bash
# The agent and chat code, its types and its tests, on version 7 of the AI SDK, which needs Node 22.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
need_node 22 "$work/node"

# In a copy, so that the checkout keeps version 6.
mkdir "$work/copy"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$work/copy"
cp -a node_modules/. "$work/copy/node_modules"
cd "$work/copy"
npm install --save-dev --ignore-scripts --no-audit --no-fund --loglevel=error \
  ai@7 @ai-sdk/react@4 @ai-sdk/openai-compatible@3 @ai-sdk/mcp@2
node -p "'ai ' + require('ai/package.json').version"
npm run check:types
npx vitest run --project default test/agents test/client/chat libs/client/ai
