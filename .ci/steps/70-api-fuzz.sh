#!/usr/bin/env bash
# Sends requests generated from the OpenAPI file, good and bad, to a `taskreel dev` on loopback.
# No answer may be a 5xx or differ from the file, and the gateway must still be ready afterwards.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/need.sh
need_nats

work=$(mktemp -d)
server=
trap '[ -z "$server" ] || { kill "$server" && wait "$server"; } || true; rm -rf "$work"' EXIT

if [ -z "${SCHEMATHESIS:-}" ]; then
  python3 -m venv "$work/venv"
  "$work/venv/bin/pip" install --quiet --disable-pip-version-check schemathesis==4.32.5
  SCHEMATHESIS=$work/venv/bin/schemathesis
fi

node scripts/build.mjs
port=$(node -e 'const s = net.createServer().listen(0, "127.0.0.1", () => { console.log(String(s.address().port)); s.close(); })')
url=http://127.0.0.1:$port
node dist/cli/main.js dev test/gateway/tasks.ts --port "$port" --data-dir "$work/data" --max-wait 100ms >"$work/log" 2>&1 &
server=$!

post() { curl --silent --fail --header 'Content-Type: application/json' --data "$1" "$url/api/v1/tasks"; }
create() { post "{\"clientRequestId\":\"$1\",\"taskType\":\"$1\",\"conversationId\":\"chat\"}" | node -p 'JSON.parse(fs.readFileSync(0)).taskId'; }
for _ in $(seq 300); do post '{"clientRequestId":"up","taskType":"echo"}' >/dev/null && break || sleep 0.2; done

# Prints a field of what the task waits on, once it waits.
awaited() {
  for _ in $(seq 300); do
    curl --silent "$url/api/v1/tasks/$1" | grep -o "\"$2\":\"[^\"]*" | cut -d '"' -f 4 && return || sleep 0.2
  done
  return 1
}
asking=$(create form)
question=$(awaited "$asking" suspendId)
callback=$(awaited "$(create outside)" callbackId)

# Real ids, so that requests get past "not found". Streams get a task that ends, since they last as long as it does.
cat >"$work/schemathesis.toml" <<TOML
[dictionaries]
types = { values = ["echo", "strict", "files"] }

[parameters]
"path.conversationId" = "chat"
"path.callbackId" = "$callback"
"body.taskType" = { dictionary = "types", probability = 0.7 }

[[operations]]
include-operation-id = ["getTask", "listOperations", "createTaskToken", "sendSignal", "moveTask"]
parameters = { "path.taskId" = "$(create ask)" }

[[operations]]
include-operation-id = "submitAction"
parameters = { "path.taskId" = "$asking", "body.suspendId" = "$question", "body.actionType" = "approve" }

[[operations]]
include-operation-id = ["retryTask", "pollEvents", "streamEvents"]
parameters = { "path.taskId" = "$(create broken)" }

[[operations]]
include-operation-id = ["cancelTask", "deleteTask"]
parameters = { "path.taskId" = "$(create listen)" }
TOML

spec=$PWD/protocol/generated/openapi.json
if ! (cd "$work" && "$SCHEMATHESIS" run "$spec" --url "$url" --seed 1 --max-examples 30 --phases examples,coverage,fuzzing \
  --checks not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance \
  --request-timeout 30 --suppress-health-check all); then
  tail -n 100 "$work/log"
  exit 1
fi
curl --silent --show-error --fail "$url/ready"
