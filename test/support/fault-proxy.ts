import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/** One HTTP request and its response or, in front of anything but HTTP, one connection. */
export interface Exchange {
  kind: 'websocket' | 'sse' | 'polling' | 'request' | 'tcp';
  method: string;
  path: string;
  /** The request line and headers. */
  head: string;
  /** Which of the proxy's connections carried it, counting from 0. */
  connection: number;
  at: number;
}

/** What happens to an exchange. Byte counts are of what the target sends, headers included. */
export interface Fault {
  /** The proxy answers by itself, and the target sees nothing. */
  status?: number;
  headers?: Record<string, string>;
  /** The connection is dropped, and the target sees nothing. */
  refuse?: boolean;
  cutAfterBytes?: number;
  /** The connection stays open and carries nothing more. */
  silentAfterBytes?: number;
  /** The response's headers pass, and nothing after them: an upgrade that carries nothing. */
  headersOnly?: boolean;
  /** Nothing passes until the response is complete. */
  buffered?: boolean;
  oneByteAtATime?: boolean;
  delayMs?: number;
  /** A streamed response is ended cleanly after this long; anything else is closed. */
  endAfterMs?: number;
  /** The connection is dropped once the target has sent nothing for this long. */
  idleMs?: number;
}

export interface FaultProxy {
  /** The target's URL with the proxy's port. */
  url: string;
  port: number;
  /** Chooses the fault for each new exchange. Assign to it at any time. */
  faults: (exchange: Exchange) => Fault | undefined | false;
  exchanges: Exchange[];
  openConnections(): number;
  /** Drops every open connection. */
  cut(): void;
  /** Every open connection stays open and discards what it is sent, in both directions and for good. */
  silence(): void;
  /** Every open connection holds what it is sent, in both directions, and delivers it after this long. */
  stall(ms: number): Promise<void>;
  close(): Promise<void>;
}

const REQUEST_LINE = /^(GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS) (\S+) HTTP\/1\.[01]\r\n/;
/** Idleness is counted in ticks, so that a stall of this process does not pass for it. */
const IDLE_TICKS = 20;
const LAST_CHUNK = '0\r\n\r\n';

/** A TCP proxy on a free loopback port, in front of a loopback URL such as `http://127.0.0.1:1234` or `nats://…`. */
export async function startFaultProxy(targetUrl: string): Promise<FaultProxy> {
  const target = new URL(targetUrl);
  const pipes = new Set<Pipe>();
  let connections = 0;

  const server = createServer({ noDelay: true }, (client) => {
    const connection = connections++;
    const pipe = new Pipe(client, connect({ host: target.hostname, port: Number(target.port), noDelay: true }));
    pipes.add(pipe);
    client.on('close', () => pipes.delete(pipe));

    const begin = (kind: Exchange['kind'], method = '', path = '', head = ''): void => {
      const exchange = { kind, method, path, head, connection, at: Date.now() };
      proxy.exchanges.push(exchange);
      pipe.begin(proxy.faults(exchange) || {});
    };
    if (target.protocol !== 'http:') begin('tcp');
    client.on('data', (data) => {
      const head = target.protocol === 'http:' ? data.toString('latin1', 0, 8192).split('\r\n\r\n')[0]! : '';
      const [, method, path] = REQUEST_LINE.exec(head) ?? [];
      if (method && path) begin(kindOf(method, path, head), method, path, head);
      pipe.fromClient(data);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const { port } = server.address() as AddressInfo;
  const proxy: FaultProxy = {
    url: targetUrl.replace(target.host, `127.0.0.1:${port}`),
    port,
    faults: () => undefined,
    exchanges: [],
    openConnections: () => pipes.size,
    cut: () => pipes.forEach((pipe) => pipe.destroy()),
    silence: () => pipes.forEach((pipe) => (pipe.silenced = true)),
    stall: async (ms) => void (await Promise.all([...pipes].map((pipe) => pipe.stall(ms)))),
    async close() {
      proxy.cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  return proxy;
}

function kindOf(method: string, path: string, head: string): Exchange['kind'] {
  if (/^upgrade: *websocket/im.test(head)) return 'websocket';
  if (method !== 'GET') return 'request';
  if (/\/events\/stream(\?|$)/.test(path)) return 'sse';
  return /\/events(\?|$)/.test(path) ? 'polling' : 'request';
}

class Pipe {
  silenced = false;
  private fault: Fault = {};
  private sentBytes = 0;
  private held = Buffer.alloc(0);
  private isChunked = false;
  private writing: Promise<unknown> = Promise.resolve();
  private endTimer: NodeJS.Timeout | undefined;
  private idleTimer: NodeJS.Timeout | undefined;
  private idleTicks = 0;

  constructor(
    private readonly client: Socket,
    private readonly target: Socket,
  ) {
    client.on('error', () => this.destroy()).on('close', () => this.destroy());
    target.on('data', (data) => this.fromTarget(data)).on('error', () => undefined);
    target.on('close', () => {
      if (!this.silenced) this.end(this.held);
    });
  }

  begin(fault: Fault): void {
    clearTimeout(this.endTimer);
    clearInterval(this.idleTimer);
    if (this.silenced) return;
    this.fault = fault;
    this.sentBytes = 0;
    this.isChunked = false;
    if (fault.refuse) return this.destroy();
    if (fault.status) return this.answer(fault.status, fault.headers);
    if (fault.delayMs) this.enqueue(() => sleep(fault.delayMs));
    if (fault.idleMs) {
      this.idleTicks = 0;
      this.idleTimer = setInterval(() => ++this.idleTicks >= IDLE_TICKS && this.destroy(), fault.idleMs / IDLE_TICKS);
    }
    if (fault.endAfterMs) {
      this.endTimer = setTimeout(() => this.end(Buffer.from(this.isChunked ? LAST_CHUNK : '')), fault.endAfterMs);
    }
  }

  fromClient(data: Buffer): void {
    if (!this.silenced && this.target.writable) this.target.write(data);
  }

  async stall(ms: number): Promise<void> {
    for (const socket of [this.client, this.target]) socket.pause();
    await sleep(ms);
    for (const socket of [this.client, this.target]) socket.resume();
  }

  destroy(): void {
    clearTimeout(this.endTimer);
    clearInterval(this.idleTimer);
    this.client.destroy();
    this.target.destroy();
  }

  private fromTarget(data: Buffer): void {
    if (this.silenced) return;
    this.idleTicks = 0;
    const { cutAfterBytes = Infinity, silentAfterBytes = Infinity, headersOnly, buffered } = this.fault;
    if (this.sentBytes === 0 && this.held.length === 0) {
      this.isChunked = /^transfer-encoding: *chunked/im.test(data.toString('latin1', 0, 2048));
    }
    if (buffered && this.isChunked) {
      this.held = Buffer.concat([this.held, data]);
      if (!this.held.toString('latin1').endsWith(`\r\n${LAST_CHUNK}`)) return;
      [data, this.held] = [this.held, Buffer.alloc(0)];
    }

    const silentAt = headersOnly ? data.indexOf('\r\n\r\n') + 4 : silentAfterBytes;
    const passing = data.subarray(0, Math.min(cutAfterBytes, silentAt) - this.sentBytes);
    this.sentBytes += passing.length;
    if (this.sentBytes >= cutAfterBytes) return this.end(passing);
    this.write(passing);
    if (this.sentBytes >= silentAt) this.silenced = true;
  }

  private answer(status: number, headers: Record<string, string> = {}): void {
    const body = `<html><body><h1>${status}</h1></body></html>`;
    const all = { 'content-type': 'text/html', 'content-length': body.length, connection: 'close', ...headers };
    const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
    this.end(Buffer.from(`HTTP/1.1 ${status} Fault\r\n${lines.join('')}\r\n${body}`));
  }

  private end(last: Buffer): void {
    if (this.silenced) return;
    this.silenced = true;
    this.target.destroy();
    this.write(last);
    this.enqueue(() => this.client.end());
  }

  private write(data: Buffer): void {
    const size = this.fault.oneByteAtATime ? 1 : data.length;
    this.enqueue(async () => {
      for (let at = 0; at < data.length && this.client.writable; at += size) {
        this.client.write(data.subarray(at, at + size));
        // A turn of the event loop lets a reader in this process see the byte alone.
        if (size === 1) await nextTurn();
      }
    });
  }

  private enqueue(work: () => unknown): void {
    this.writing = this.writing.then(work);
  }
}
