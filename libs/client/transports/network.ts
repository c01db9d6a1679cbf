import type { Gateway } from './gateway.js';
import { linkLost, type Link, type LinkRequest, type Transport } from './link.js';
import { pollLink } from './poll-link.js';
import type { Scope } from './scope.js';
import { SharedSocket, type SocketConstructor } from './shared-socket.js';
import { socketLink } from './socket-link.js';
import { sseLink } from './sse-link.js';

export interface NetworkOptions {
  /** The transports to use, best first. Default `['websocket', 'sse', 'polling']`. */
  transports?: readonly Transport[];
  /** For Node 20, which has none of its own: pass the `ws` package's. Without one, the client starts at SSE. */
  WebSocket?: SocketConstructor;
  /** How many tasks may each hold an HTTP connection. The rest take turns on one more. Default 3; in Node, no limit. */
  maxHttpStreams?: number;
  headers?: Record<string, string>;
}

const ALL_TRANSPORTS: readonly Transport[] = ['websocket', 'sse', 'polling'];
/** A browser opens six HTTP/1.1 connections to a host. Three streams, the shared one and a probe leave one for a cancel. */
const BROWSER_STREAMS = 3;
const MAX_TASKS_PER_SOCKET = 100;
const MAX_CLIMB_FACTOR = 8;

/** What all the observations of one client share: their connections, and what they have learnt about each transport. */
export class Network {
  readonly transports: readonly Transport[];
  private readonly Socket: SocketConstructor;
  private readonly blocks = new Map<Transport, { probeAt: number; factor: number }>();
  private readonly sleepers = new Set<() => void>();
  private sockets: SharedSocket[] = [];
  private freeStreams: number;
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly gateway: Gateway,
    private readonly options: NetworkOptions,
  ) {
    const { transports = ALL_TRANSPORTS, WebSocket: given, headers } = options;
    this.Socket = given ?? globalThis.WebSocket;
    const hasSocket = given !== undefined || (this.Socket !== undefined && !headers);
    this.transports = transports.filter((transport) => transport !== 'websocket' || hasSocket);
    if (this.transports.length === 0 || transports.some((transport) => !ALL_TRANSPORTS.includes(transport))) {
      throw new TypeError(
        `transports is [${transports.join(', ')}]. Choose from sse, polling and websocket; ` +
          'websocket needs the WebSocket option in Node 20, or with headers.',
      );
    }
    const isNode = globalThis.process?.versions?.node !== undefined && !globalThis.document;
    this.freeStreams = options.maxHttpStreams ?? (isNode ? Infinity : BROWSER_STREAMS);
  }

  /** Whether a new link should try this transport. The last one always may. */
  isOpen(transport: Transport): boolean {
    if (transport === this.transports[this.transports.length - 1]) return true;
    return !this.blocks.has(transport) && (transport !== 'sse' || this.freeStreams > 0);
  }

  block(transport: Transport): void {
    if (this.blocks.has(transport)) return;
    this.blocks.set(transport, { probeAt: Date.now() + this.gateway.timing.climbMs, factor: 1 });
  }

  unblock(transport: Transport): void {
    this.blocks.delete(transport);
  }

  /** True for one caller each time that a blocked transport is due another try. */
  claimProbe(transport: Transport): boolean {
    const block = this.blocks.get(transport);
    if (!block || Date.now() < block.probeAt) return false;
    block.factor = Math.min(block.factor * 2, MAX_CLIMB_FACTOR);
    block.probeAt = Date.now() + this.gateway.timing.climbMs * block.factor;
    return true;
  }

  open(transport: Transport, request: LinkRequest): Link {
    if (transport === 'websocket') return socketLink(this.socketFor(request.taskId), request);
    if (transport === 'polling' && this.freeStreams <= 0) {
      return pollLink(this.gateway, request, (poll) => this.takeTurn(request.scope, poll));
    }
    this.freeStreams--;
    request.scope.signal.addEventListener('abort', () => this.freeStreams++);
    return transport === 'sse' ? sseLink(this.gateway, request) : pollLink(this.gateway, request);
  }

  /** Calls `listener` when the device comes online or the page returns to the foreground. Returns how to stop. */
  onWake(listener: () => void): () => void {
    if (this.sleepers.size === 0) this.listen('addEventListener');
    this.sleepers.add(listener);
    return () => {
      this.sleepers.delete(listener);
      if (this.sleepers.size === 0) this.listen('removeEventListener');
    };
  }

  /** A connection that slept may be dead without knowing it, and the network may be another one. */
  wake(): void {
    for (const block of this.blocks.values()) block.probeAt = 0;
    for (const listener of this.sleepers) listener();
    for (const socket of this.sockets) socket.close(linkLost('was renewed'));
  }

  private readonly onPageEvent = ({ type }: Event): void => {
    if (type !== 'visibilitychange' || document.visibilityState === 'visible') this.wake();
  };

  private listen(method: 'addEventListener' | 'removeEventListener'): void {
    // Going offline wakes them too, so that they report it at once and not after the silence.
    for (const type of ['online', 'offline']) globalThis[method]?.(type, this.onPageEvent);
    for (const type of ['visibilitychange', 'resume']) globalThis.document?.[method](type, this.onPageEvent);
  }

  /** A socket holds one subscription per task, so a second reader of the same task gets another socket. */
  private socketFor(taskId: string): SharedSocket {
    this.sockets = this.sockets.filter(({ closed }) => !closed);
    let socket = this.sockets.find(
      ({ subscribers }) => !subscribers.has(taskId) && subscribers.size < MAX_TASKS_PER_SOCKET,
    );
    if (!socket) {
      const { headers } = this.options;
      socket = new SharedSocket(this.gateway, (url, protocols) =>
        headers ? new this.Socket(url, protocols, { headers }) : new this.Socket(url, protocols),
      );
      this.sockets.push(socket);
    }
    return socket;
  }

  private takeTurn(scope: Scope, poll: () => Promise<Response>): Promise<Response> {
    const turn = this.lastTurn.then(() => scope.race(poll()));
    this.lastTurn = turn.catch(() => undefined);
    return turn;
  }
}
