import type { FastifyBaseLogger, FastifyRequest } from 'fastify';
import type { StreamSettings } from '../../../libs/process/index.js';
import type { EndNotices } from '../../../libs/store/index.js';
import { callerOf, type Access } from '../auth/index.js';
import { HttpError } from '../http-error.js';
import { StreamQuota } from '../limits/stream-quota.js';
import type { Diagnostics, Transport } from './diagnostics.js';
import type { PollsPastEnd } from './polls-past-end.js';
import type { Tails } from './tails.js';

const DEFAULT_STREAMS_PER_OWNER = 1000;
/** How long a client gets to take its last bytes at shutdown. */
const SHUTDOWN_GRACE_MS = 1000;

/** What every transport works with. */
export interface StreamContext {
  readonly settings: StreamSettings;
  readonly access: Access;
  readonly tails: Tails;
  readonly endNotices: EndNotices;
  readonly open: OpenStreams;
  readonly pollsPastEnd: PollsPastEnd;
  readonly diagnostics: Diagnostics;
  readonly log: FastifyBaseLogger;
}

export interface OpenStream {
  readonly transport: Transport;
  readonly request: FastifyRequest;
  /** Paused until its client reads what it was sent. */
  readonly slow?: boolean;
  /** Called a few times a second by the one timer that all streams share. */
  tick?(now: number): void;
  shutDown(): void;
}

/** Every stream and waiting request of this gateway. */
export class OpenStreams {
  readonly #streams = new Set<OpenStream>();
  readonly #quota: StreamQuota;
  #closing = false;

  constructor(settings: StreamSettings, access: Access) {
    const perOwner = access.ownerLimit(settings.maxStreamsPerOwner, DEFAULT_STREAMS_PER_OWNER);
    this.#quota = new StreamQuota({ perOwner, inAll: settings.maxStreams });
  }

  /** Takes one of the caller's places, or throws. Returns the function that gives it back. */
  admit(request: FastifyRequest): () => void {
    if (this.#closing) throw new HttpError('SERVICE_UNAVAILABLE', 'The gateway is shutting down.');
    return this.#quota.take(callerOf(request).ownerId);
  }

  add(stream: OpenStream): void {
    this.#streams.add(stream);
    if (this.#closing) shutDown(stream);
  }

  delete(stream: OpenStream): void {
    this.#streams.delete(stream);
  }

  tick(now: number): void {
    for (const stream of this.#streams) stream.tick?.(now);
  }

  count(only?: 'slow'): Record<Transport, number> {
    const counts = { poll: 0, sse: 0, websocket: 0 };
    for (const { transport, slow } of this.#streams) if (!only || slow) counts[transport]++;
    return counts;
  }

  close(): void {
    this.#closing = true;
    for (const stream of this.#streams) shutDown(stream);
  }
}

function shutDown(stream: OpenStream): void {
  const { socket } = stream.request.raw;
  stream.shutDown();
  // A request made by `inject` has no real socket.
  if ('destroy' in socket) setTimeout(() => socket.destroy(), SHUTDOWN_GRACE_MS).unref();
}
