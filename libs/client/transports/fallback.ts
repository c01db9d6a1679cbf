import { isRefusal, type TaskreelError } from './errors.js';
import type { Transport } from './link.js';

/** What an observation remembers between links. */
export interface Fallback {
  /** Transports that failed in this round. They are blamed only if a lower one then works. */
  skipped: readonly Transport[];
  /** Rounds in a row that came to nothing. It sets the back-off. */
  failures: number;
  /** 401s in a row. */
  refusals: number;
  everConnected: boolean;
}

export interface LinkEnd {
  transport: Transport;
  error: TaskreelError;
  /** `greeted`: one frame came and no more. `worked`: it carried events or heartbeats, or simply stayed up. */
  reached: 'nothing' | 'greeted' | 'worked';
  /** No transport is left below this one. */
  isLast: boolean;
  canRenewToken: boolean;
}

export const NO_FAILURES: Fallback = { skipped: [], failures: 0, refusals: 0, everConnected: false };

const MAX_REFUSALS = 3;
const MAX_BARE_GREETINGS = 2;

/**
 * Decides what follows a link that ended early. A round tries each transport in turn, without a pause. If all fail,
 * the fault is the network's or the gateway's, so the next round starts again from the best, after a back-off.
 */
export function afterLink(before: Fallback, end: LinkEnd): { next: 'now' | 'later' | 'never'; fallback: Fallback } {
  const { transport, error, reached, isLast } = end;
  const state = reached === 'nothing' ? before : { ...before, skipped: [], refusals: 0, everConnected: true };
  const failures = state.failures + 1;
  const fromGateway = error.status !== undefined && error.code !== 'UNEXPECTED_RESPONSE';

  if (error.status === 401) {
    const refusals = state.refusals + 1;
    const next = !end.canRenewToken || refusals >= MAX_REFUSALS ? 'never' : refusals === 1 ? 'now' : 'later';
    return { next, fallback: { ...state, skipped: [], refusals } };
  }
  // A proxy may answer 404 in the middle of a deploy. From the first request on, it means a wrong address.
  if (isRefusal(error) && (fromGateway || (isLast && !state.everConnected))) return { next: 'never', fallback: state };
  if (fromGateway || error.retryAfterMs !== undefined) {
    return { next: 'later', fallback: { ...state, skipped: [], failures } };
  }

  if (reached === 'worked') return { next: 'later', fallback: { ...state, failures: 0 } };
  if (isLast) return { next: 'later', fallback: { ...state, skipped: [], failures } };
  if (reached === 'greeted' && failures < MAX_BARE_GREETINGS)
    return { next: 'later', fallback: { ...state, failures } };
  return { next: 'now', fallback: { ...state, skipped: [...before.skipped, transport] } };
}
