import type { ReactElement } from 'react';
import type { Connection } from 'taskreel/client';

const STATES = {
  closed: 'Idle',
  connecting: 'Connecting',
  live: 'Live',
  reconnecting: 'Reconnecting',
  offline: 'Offline',
};
const TRANSPORTS = { websocket: 'WebSocket', sse: 'SSE', polling: 'polling' };

export function ConnectionBadge({ connection: { state, transport } }: { connection: Connection }): ReactElement {
  return (
    <span className={`badge ${state}`} role="status">
      {STATES[state]}
      {transport && ` · ${TRANSPORTS[transport]}`}
    </span>
  );
}
