import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import websocket from '@fastify/websocket';
import Fastify from 'fastify';
import { denyAllPolicy, taskreelGateway } from 'taskreel/gateway';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { puppet, startPuppet } from '../streams/puppet.js';
import { openSocket, OUTCOMES, readAll, TRANSPORTS, watchSocket, watchSse } from '../streams/watchers.js';
import { apiAt } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';

const KEY = 'backend-key-0123456789';
const OPERATOR_KEY = 'operator-key-0123456789';
const APP = 'https://app.example.com';
const FOREIGN = 'https://other.example.com';

let stack: LocalStack;
/** Alice's, and finished. */
let finished: string;

beforeAll(async () => {
  stack = await startLocalStack({
    tasks: [puppet],
    settings: {
      apiKeys: [`backend:${KEY}`],
      operatorApiKeys: [`ops:${OPERATOR_KEY}`],
      corsOrigins: ['HTTPS://App.Example.com:443/'],
    },
  });
  finished = await finishedTask();
});
afterAll(() => stack.stop());

async function finishedTask(token?: string) {
  const task = await startPuppet(stack, {}, token);
  task.end();
  await stack.result(task.id, token);
  return task.id;
}

const taskToken = async (id: string, body = {}, token?: string) =>
  (await stack.request(`/tasks/${id}/tokens`, { body, token })).body;

describe('an API key', () => {
  const status = async (id: string, token: string | null, headers = {}) =>
    (await stack.request(`/tasks/${id}`, { token, headers })).status;

  it("reaches an owner's tasks only by naming that owner", async () => {
    const owner = 'Zoë 日本/100%';
    const id = await finishedTask(await stack.token(owner));
    const headers = { 'taskreel-owner': encodeURIComponent(owner) };
    expect(await status(id, KEY)).toBe(404);
    expect(await status(id, KEY, headers)).toBe(200);
    expect(await status(id, null, { ...headers, 'x-api-key': KEY })).toBe(200);
    expect(await status(id, `${KEY}x`, headers)).toBe(401);
    expect(await status(id, await stack.token('bob'), headers)).toBe(403);
    for (const bad of ['Zoë', '100%', '']) expect(await status(id, KEY, { 'taskreel-owner': bad })).toBe(400);
  });

  it("is an operator's if listed as one, unless it acts for an owner", async () => {
    expect(await status(finished, OPERATOR_KEY)).toBe(200);
    expect(await status(finished, OPERATOR_KEY, { 'taskreel-owner': 'bob' })).toBe(404);
  });
});

describe('a task token', () => {
  it.each(TRANSPORTS)('opens its own task and no other over %s, from the URL, on any gateway', async (transport) => {
    const { url } = await stack.addGateway();
    const options = { token: null, query: `access_token=${(await taskToken(finished)).token}` };
    expect((await readAll(transport, url, finished, options)).events).toEqual(await stack.events(finished));
    expect((await readAll(transport, url, await finishedTask(), options)).outcome).toBe(OUTCOMES[transport].notFound);
  });

  it('stays out of the log of a host app, with or without WebSockets of its own', async () => {
    const { token } = await taskToken(finished);
    for (const ownSockets of [false, true]) {
      let log = '';
      const app = Fastify({ logger: { stream: { write: (line) => void (log += line) } } });
      if (ownSockets) await app.register(websocket);
      await app.register(taskreelGateway, stack.settings);
      const url = await app.listen({ host: '127.0.0.1', port: 0 });
      for (const transport of TRANSPORTS) {
        const watcher = await readAll(transport, url, finished, { token: null, query: `access_token=${token}` });
        expect(watcher.outcome).toBe(OUTCOMES[transport].done);
      }
      await app.close();
      expect(log.match(/access_token=[^"&]*/g)).toEqual(TRANSPORTS.map(() => 'access_token=[redacted]'));
      expect(log).not.toContain(token.split('.').at(-1));
    }
  });

  it('is the only credential accepted in a URL', async () => {
    for (const token of [KEY, await stack.token()]) {
      const { status, body } = await stack.request(`/tasks/${finished}?access_token=${token}`, { token: null });
      expect([status, body.message]).toEqual([401, expect.stringContaining('Only a task token')]);
    }
  });

  it('does not outlive the credential that asked for it', async () => {
    const { expiresAt } = await taskToken(
      finished,
      { ttlSeconds: 3600 },
      await stack.token('alice', { expiresInSeconds: 60 }),
    );
    expect(Date.parse(expiresAt)).toBeLessThanOrEqual(Date.now() + 61_000);
  });
});

describe('an open stream', () => {
  it('ends when its token expires, in a way that lets the client come back with another', async () => {
    const task = await startPuppet(stack);
    let expiresAt = Infinity;
    const { url } = await stack.addGateway({
      authContextResolver: () => ({ ownerId: 'alice', expiresAt: (expiresAt = Date.now() + 300) }),
    });
    const [sse, socket] = await Promise.all([readAll('sse', url, task.id), readAll('websocket', url, task.id)]);
    expect([sse.outcome, socket.outcome]).toEqual([200, 4001]);
    expect(Date.now()).toBeGreaterThanOrEqual(expiresAt);
    task.end();
  });

  it.each(['session', 'policy'])(
    'ends when its %s is withdrawn, but not while that cannot be checked',
    async (what) => {
      const state = { session: true, policy: true, down: false, failedChecks: 0 };
      const { url } = await stack.addGateway({
        jwtSecret: undefined,
        authRecheckMs: 10,
        heartbeatMs: 40,
        authContextResolver: () => {
          if (state.down) throw new Error(`The session store is down (${++state.failedChecks}).`);
          return state.session ? { ownerId: 'alice' } : undefined;
        },
        ownershipPolicy: { mayCreate: () => true, mayAccess: () => state.policy },
      });
      const task = await startPuppet(stack);
      const [sse, socket] = [await watchSse(url, task.id), await watchSocket(url, task.id)];
      await socket.until(() => socket.events.length);
      state.down = true;
      await socket.until(() => state.failedChecks > 4);
      Object.assign(state, { down: false, [what]: false });
      expect([(await sse.ended()).outcome, (await socket.ended()).outcome]).toEqual([200, 4001]);
      task.end();
    },
  );
});

describe("a host's hooks", () => {
  it('lose no WebSocket frame, however slow they are', async () => {
    const slowly = <T>(value: T) => setTimeout(100, value);
    const { url } = await stack.addGateway({
      authContextResolver: (_request, bearer) => slowly(bearer === 'session' ? { ownerId: 'alice' } : undefined),
      ownershipPolicy: { mayCreate: () => true, mayAccess: () => slowly(true) },
    });
    const ids = [finished, await finishedTask(), await finishedTask()];
    const watcher = await openSocket(url, {
      query: 'multiplex=1',
      token: null,
      protocols: ['taskreel.v1', 'bearer.session'],
    });
    expect(watcher.socket.protocol).toBe('taskreel.v1');
    for (const taskId of ids) watcher.send({ action: 'subscribe', taskId });
    await watcher.until(() => watcher.ofType('TASK_COMPLETED').length === 3);
    watcher.close();
  });

  it('can deny everything, even to an operator', async () => {
    const api = apiAt((await stack.addGateway({ ownershipPolicy: denyAllPolicy })).url);
    const created = await api.request('/tasks', { body: { clientRequestId: 'denied', taskType: 'puppet' } });
    expect([created.status, created.body.code]).toEqual([403, 'TASK_OWNERSHIP_ERROR']);
    expect((await api.request(`/tasks/${finished}`, { token: OPERATOR_KEY })).status).toBe(404);
  });

  it('let nobody in by failing, or by naming no owner', async () => {
    for (const authContextResolver of [() => Promise.reject(new Error('Down.')), () => ({ ownerId: '' })]) {
      const api = apiAt((await stack.addGateway({ authContextResolver })).url);
      expect((await api.request(`/tasks/${finished}`)).status).toBe(500);
    }
  });
});

describe('a web page', () => {
  it('passes CORS only from a listed origin, on streams and errors too', async () => {
    for (const [origin, allowed] of [
      [APP, APP],
      [FOREIGN, null],
    ] as const) {
      const preflight = {
        origin,
        'access-control-request-method': 'GET',
        'access-control-request-headers': 'authorization',
      };
      const answers = [
        await stack.request(`/tasks/${finished}`, { method: 'OPTIONS', token: null, headers: preflight }),
        await stack.request(`/tasks/${finished}/events/stream`, { headers: { origin } }),
        await stack.request('/tasks', { token: null, headers: { origin } }),
      ];
      expect(answers.map(({ headers }) => headers.get('access-control-allow-origin'))).toEqual([
        allowed,
        allowed,
        allowed,
      ]);
    }
  });

  it("opens a WebSocket only from a listed origin or the gateway's own", async () => {
    const origins = [APP, stack.url, FOREIGN, `${APP}.example.org`, 'null'];
    const watchers = origins.map((origin) => readAll('websocket', stack.url, finished, { headers: { origin } }));
    expect((await Promise.all(watchers)).map(({ outcome }) => outcome)).toEqual([1000, 1000, 403, 403, 403]);
  });
});

describe('a gateway with no auth', () => {
  const none = { jwtSecret: undefined, apiKeys: [], operatorApiKeys: [], corsOrigins: [] };

  /** Always to the gateway's own address: only the headers name other hosts. */
  async function statusAt(url: string, headers: Record<string, string> = {}) {
    const [response] = (await once(get(`${url}/api/v1/tasks/${finished}`, { headers }), 'response')) as [
      IncomingMessage,
    ];
    return response.resume().statusCode;
  }

  it('refuses to start unless told that this is meant', async () => {
    await expect(stack.addGateway(none)).rejects.toThrow('--insecure-no-auth');
    expect(await statusAt((await stack.addGateway({ ...none, insecureNoAuth: true })).url)).toBe(200);
  });

  it('is not what dev or --insecure-no-auth give once auth is set', async () => {
    for (const mode of [{ dev: true }, { insecureNoAuth: true }]) {
      expect(await statusAt((await stack.addGateway(mode)).url)).toBe(401);
    }
  });

  it('in dev takes anyone on this machine for an operator, and refuses foreign Host and Origin headers', async () => {
    const { url } = await stack.addGateway({ ...none, dev: true, allowedHosts: ['Tunnel.example.com'] });
    for (const host of ['localhost:8000', '[::1]:8000', '10.0.2.2:8000', 'tunnel.example.com']) {
      expect([host, await statusAt(url, { host })]).toEqual([host, 200]);
    }
    expect(await statusAt(url, { origin: 'http://localhost:5173' })).toBe(200);
    for (const name of ['other.example.com', 'localhost.example.com', '127.0.0.1.example.com']) {
      expect([await statusAt(url, { host: name }), await statusAt(url, { origin: `http://${name}` })]).toEqual([
        403, 403,
      ]);
    }
    expect((await readAll('websocket', url, finished, { headers: { origin: FOREIGN } })).outcome).toBe(403);
  });
});
