import { TaskreelError } from './errors.js';
import { parseJson, type Gateway } from './gateway.js';
import { linkLost } from './link.js';
import type { ClientFrame, ControlFrame, TaskEvent } from './wire.js';

/** What the client needs of a WebSocket. The built-in one and the `ws` package both fit. */
interface Socket {
  send(data: string): void;
  close(): void;
  terminate?(): void;
  addEventListener(type: 'open' | 'error', listener: () => void): void;
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void;
  addEventListener(type: 'close', listener: (event: { code: number }) => void): void;
}

export type SocketConstructor = new (
  url: string,
  protocols: string[],
  options?: { headers?: Record<string, string> },
) => Socket;

export interface Subscriber {
  cursor: string | undefined;
  receive(frame: ControlFrame | TaskEvent, length: number): void;
  fail(error: unknown): void;
}

const CREDENTIAL_EXPIRED = 4001;
/** Long enough for the next task of a sequence to find the socket open; short enough for a script to exit. */
const LINGER_MS = 200;

/** One multiplexed socket. It opens for its first subscriber and closes after its last. */
export class SharedSocket {
  readonly subscribers = new Map<string, Subscriber>();
  closed = false;
  private socket: Socket | undefined;
  private isOpen = false;
  private linger: ReturnType<typeof setTimeout> | undefined;

  constructor(gateway: Gateway, connect: (url: string, protocols: string[]) => Socket) {
    this.open(gateway, connect).catch((error: unknown) => this.close(error));
  }

  subscribe(taskId: string, subscriber: Subscriber): void {
    clearTimeout(this.linger);
    this.subscribers.set(taskId, subscriber);
    this.send({ action: 'subscribe', taskId, lastEventId: subscriber.cursor });
  }

  unsubscribe(taskId: string, subscriber: Subscriber): void {
    if (this.subscribers.get(taskId) !== subscriber) return;
    this.subscribers.delete(taskId);
    this.send({ action: 'unsubscribe', taskId });
    if (this.subscribers.size === 0) this.linger = setTimeout(() => this.close(), LINGER_MS);
  }

  /** With an error, the other end is not asked to agree: on a dead link that would take half a minute. */
  close(error?: unknown): void {
    if (this.closed) return;
    this.closed = true;
    this.isOpen = false;
    clearTimeout(this.linger);
    if (error && this.socket?.terminate) this.socket.terminate();
    else this.socket?.close();
    const subscribers = [...this.subscribers.values()];
    this.subscribers.clear();
    for (const subscriber of subscribers) subscriber.fail(error);
  }

  private send(frame: ClientFrame): void {
    if (this.isOpen) this.socket?.send(JSON.stringify(frame));
  }

  private async open(gateway: Gateway, connect: (url: string, protocols: string[]) => Socket): Promise<void> {
    const token = await gateway.credentials.current();
    if (this.closed) return;
    // A page cannot set a header on a WebSocket, and a URL ends up in logs. A subprotocol has neither fault.
    const protocols = token ? ['taskreel.v1', `bearer.${token}`] : [];
    const socket = connect(gateway.url('/tasks/ws', { multiplex: 1 }).replace(/^http/i, 'ws'), protocols);
    this.socket = socket;

    socket.addEventListener('open', () => {
      this.isOpen = !this.closed;
      for (const [taskId, subscriber] of this.subscribers) this.subscribe(taskId, subscriber);
    });
    socket.addEventListener('message', ({ data }) => {
      try {
        const text = String(data);
        const frame = parseJson<ControlFrame | TaskEvent>(text);
        this.subscribers.get(frame.taskId)?.receive(frame, text.length);
      } catch (cause) {
        this.close(new TaskreelError('UNEXPECTED_RESPONSE', 'The WebSocket carried an unreadable frame.', { cause }));
      }
    });
    socket.addEventListener('error', () => this.close(linkLost('over WebSocket failed')));
    socket.addEventListener('close', ({ code }) => {
      if (code === CREDENTIAL_EXPIRED) gateway.credentials.refuse(token);
      this.close(linkLost(`over WebSocket closed with code ${code}`));
    });
  }
}
