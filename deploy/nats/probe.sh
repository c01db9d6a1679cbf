#!/bin/sh
# After one failed write to its disk, NATS stops writing until it is restarted. This probe has it restarted once the disk
# has room again, and not before: NATS takes its storage limit from what is free when it starts.
#
#   probe.sh live   MONITOR_PORT STORE_DIR   a liveness probe: fails if the server is silent, or due for that restart
#   probe.sh health MONITOR_PORT STORE_DIR   a health check: fails if the server is unhealthy, and ends it if it is due
#
# The second is for Docker Compose, which restarts only a container that has ended. It needs no more than BusyBox.
mode=$1 port=$2 store=$3

passes() { timeout 4 wget -q -O /dev/null "http://127.0.0.1:$port/healthz$1"; }

is_due() {
  # wget shows no body with a 503, and only the body tells a failed write from a node that is catching up.
  printf 'GET /healthz HTTP/1.0\r\n\r\n' | nc -w 4 127.0.0.1 "$port" | grep -E 'write error|no space left|not enabled' &&
    df -Pk "$store" | awk 'NR == 2 { exit !($4 > $2 / 20) }'
}

passes && exit 0
if [ "$mode" = live ]; then
  passes '?js-server-only=true' && ! is_due
else
  if is_due && [ "$(cat /proc/1/comm)" = nats-server ]; then kill 1; fi
  exit 1
fi
