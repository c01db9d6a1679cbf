import { isAfter, isTerminal, toCursor } from './cursor.js';
import { TaskreelError, toTaskreelError } from './errors.js';
import { afterLink, NO_FAILURES, type LinkEnd } from './fallback.js';
import { segment } from './gateway.js';
import type { Transport } from './link.js';
import type { Network } from './network.js';
import { Scope } from './scope.js';
import { backoffMs } from './timing.js';
import type { TaskEvent } from './wire.js';

/** The state of the connection that follows a task. A lost one is restored without your help. */
export interface Connection {
  /** `live` only once a frame has arrived. `offline` is `reconnecting` on a device that says it has no network. */
  state: 'connecting' | 'live' | 'reconnecting' | 'offline' | 'closed';
  /** While live. */
  transport?: Transport;
  /** Why the last link ended. */
  error?: TaskreelError;
}

/** The options of `client.observe`. */
export interface ObserveOptions {
  /** Start after this event. Default: from the first. */
  lastEventId?: string | null;
  /** Stops watching, and leaves the task running. The iterator throws the signal's reason. */
  signal?: AbortSignal;
  onConnection?: (connection: Connection) => void;
}

/** Why a sound link is given up for a new one. */
const RENEW = Symbol();
/** A link that lasted this long was no failure, even if the task had nothing to say. */
const STABLE_MS = 1000;
const CLIMB_CHECK_MS = 1000;

/** Follows one task's log across as many links as it takes, on one cursor. */
export class Observation {
  private cursor: string | undefined;
  private fallback = NO_FAILURES;
  private connection: Connection | undefined;

  constructor(
    private readonly network: Network,
    private readonly taskId: string,
    private readonly options: ObserveOptions,
  ) {
    segment('taskId', taskId);
    this.cursor = toCursor(options.lastEventId);
  }

  /** Yields the events that arrived together. Ends after the terminal event. */
  async *batches(): AsyncGenerator<TaskEvent[], void> {
    const { network } = this;
    const { timing, credentials } = network.gateway;
    const whole = new Scope(this.options.signal);
    let scope = new Scope(whole.signal);
    let obeysRetryAfter = false;
    const stopListening = network.onWake(() => obeysRetryAfter || scope.close(RENEW));

    try {
      this.report({ state: 'connecting' });
      for (;;) {
        if (whole.signal.aborted) throw whole.reason;
        if (scope.signal.aborted) {
          this.fallback = { ...this.fallback, skipped: [], failures: 0 };
          scope = new Scope(whole.signal);
        }
        const open = network.transports.filter((name) => network.isOpen(name) && !this.fallback.skipped.includes(name));
        const transport = open[0] ?? 'polling';
        const end = yield* this.follow(transport, scope);
        if (!end) return;
        if (whole.signal.aborted || scope.reason === RENEW) continue;
        scope.close();
        scope = new Scope(whole.signal);

        const isLast = open.length === 1;
        if (isLast && transport === 'websocket' && end.reached === 'nothing' && end.error.code === 'NETWORK_ERROR') {
          end.error = await this.explain(end.error, whole);
          if (whole.signal.aborted) continue;
        }
        const facts = { ...end, transport, isLast, canRenewToken: credentials.renewable };
        const { next, fallback } = afterLink(this.fallback, facts);
        this.fallback = fallback;
        const { error } = end;
        if (next === 'never') throw error;
        if (globalThis.navigator?.onLine === false) this.report({ state: 'offline', error });
        else if (fallback.everConnected || next === 'later') this.report({ state: 'reconnecting', error });
        if (next === 'now') continue;

        obeysRetryAfter = error.retryAfterMs !== undefined;
        await scope.sleep(backoffMs(timing, fallback.failures, error.retryAfterMs)).catch(() => undefined);
        obeysRetryAfter = false;
      }
    } finally {
      stopListening();
      whole.close();
      this.report({ state: 'closed' });
    }
  }

  /** Reads one link to its end. Returns nothing if that was also the end of the log. */
  private async *follow(
    transport: Transport,
    scope: Scope,
  ): AsyncGenerator<TaskEvent[], Pick<LinkEnd, 'error' | 'reached'> | undefined> {
    const { network, taskId } = this;
    const { failures, skipped } = this.fallback;
    const link = network.open(transport, { taskId, cursor: this.cursor, scope, failures });
    let reached: LinkEnd['reached'] = 'nothing';
    let greetedAt = Infinity;

    for (;;) {
      let read;
      try {
        read = await scope.race(link.next(), this.deadline(reached === 'nothing'));
      } catch (cause) {
        const error = toTaskreelError(cause);
        const stayedUp = error.code !== 'TIMEOUT' && Date.now() - greetedAt >= STABLE_MS;
        return { error, reached: stayedUp ? 'worked' : reached };
      }
      if (read.done) return undefined;
      if (read.value === 'bytes') continue;

      const fresh: TaskEvent[] = read.value.filter(
        ({ eventId }) => isAfter(eventId, this.cursor) && (this.cursor = eventId),
      );
      if (reached === 'nothing') {
        greetedAt = Date.now();
        for (const name of skipped) network.block(name);
        this.fallback = { ...this.fallback, everConnected: true };
        this.report({ state: 'live', transport });
        // It ends with the link, by rejecting.
        this.climb(transport, scope).catch(() => undefined);
      }
      reached = reached === 'nothing' && fresh.length === 0 ? 'greeted' : 'worked';
      if (fresh.length > 0) yield fresh;
      if (fresh.some(isTerminal)) return undefined;
    }
  }

  /** A refused upgrade does not say why. With no other transport to find out, one plain request does. */
  private async explain(error: TaskreelError, whole: Scope): Promise<TaskreelError> {
    const scope = new Scope(whole.signal);
    try {
      const path = `/tasks/${segment('taskId', this.taskId)}`;
      await scope.race(this.network.gateway.send(path, { signal: scope.signal }), this.deadline(true));
      return error;
    } catch (cause) {
      return toTaskreelError(cause);
    } finally {
      scope.close();
    }
  }

  private deadline(isGreeting: boolean): { ms: number; reason: () => Error } {
    const { timing, heartbeatMs } = this.network.gateway;
    const silenceMs = timing.silenceMs ?? 2 * heartbeatMs + timing.greetingMs;
    // Each failed round waits longer for a greeting, so that a slow network connects in the end.
    const ms = isGreeting ? timing.greetingMs * Math.min(1 + this.fallback.failures, 6) : silenceMs;
    return { ms, reason: () => new TaskreelError('TIMEOUT', `Nothing arrived for ${ms} ms.`) };
  }

  /** Tries the better transports beside the working link, and gives that up only once one of them has greeted. */
  private async climb(current: Transport, scope: Scope): Promise<void> {
    const { network, taskId } = this;
    const better = network.transports.slice(0, network.transports.indexOf(current));
    while (better.length > 0) {
      await scope.sleep(Math.min(CLIMB_CHECK_MS, network.gateway.timing.climbMs));
      for (const transport of better) {
        if (!scope.signal.aborted && network.claimProbe(transport)) {
          const probe = new Scope(scope.signal);
          const link = network.open(transport, { taskId, cursor: this.cursor, scope: probe, failures: 0 });
          const greet = async (): Promise<void> => {
            while ((await link.next()).value === 'bytes');
            network.unblock(transport);
          };
          await probe.race(greet(), this.deadline(true)).catch(() => undefined);
          probe.close();
        }
        if (network.isOpen(transport)) return scope.close(RENEW);
      }
    }
  }

  private report(connection: Connection): void {
    const last = this.connection;
    if (last?.state === connection.state && last.transport === connection.transport) return;
    this.connection = connection;
    this.options.onConnection?.(connection);
  }
}
