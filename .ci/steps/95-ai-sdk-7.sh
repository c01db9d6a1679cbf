#!/usr/bin/env bash
# The agent and chat code, its types and its tests, on version 7 of the AI SDK, which needs Node 22.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
need_node 22 "$work/node"

# In a copy, so that the checkout keeps version 6.
mkdir "$work/copy"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$work/copy"
# Without the hidden caches, whose files come and go while another step runs.
mkdir "$work/copy/node_modules"
cp -a node_modules/* node_modules/.bin node_modules/.package-lock.json "$work/copy/node_modules"
cd "$work/copy"
quiet=(--ignore-scripts --no-audit --no-fund --loglevel=error)
npm uninstall "${quiet[@]}" ai @ai-sdk/react @ai-sdk/openai-compatible @ai-sdk/mcp
# @ai-sdk/react needs one exact version of `ai`, and the types of two copies do not match.
npm install --save-dev "${quiet[@]}" ai@7.0.187 @ai-sdk/react@4.0.192 @ai-sdk/openai-compatible@3.0.103 @ai-sdk/mcp@2.0.108
node -p "'ai ' + require('ai/package.json').version"
npm run check:types
npx vitest run --project default test/agents test/client/chat libs/client/ai
