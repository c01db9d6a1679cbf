import { once } from 'node:events';
import cors from '@fastify/cors';
import websocket from '@fastify/websocket';
import Fastify from 'fastify';
import { HttpError, executorProbe, startGateway, taskreelGateway } from 'taskreel/gateway';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { routes } from '../../protocol/routes.js';
import { freePort } from '../support/free-port.js';
import { startGatewayStack, type GatewayStack } from './contract.js';

let stack: GatewayStack;
beforeAll(async () => void (stack = await startGatewayStack()));
afterAll(() => stack.stop());

describe('inside a host app', () => {
  const host = Fastify();
  const counters = [];
  const executor = { healthy: true, detail: 'Temporal is away.' };
  const create = (payload, headers: object = { 'x-user': 'dana' }) =>
    host.inject({ method: 'POST', url: '/app/jobs/tasks', payload, headers: { prefer: 'wait=30', ...headers } });

  beforeAll(async () => {
    host.post('/own', async (request) => request.body);
    await host.register(
      async (scope) => {
        await scope.register(taskreelGateway, {
          natsUrl: stack.settings.natsUrl,
          namespace: stack.settings.namespace,
          prefix: '/jobs',
          rootRoutes: true,
          authContextResolver: async (request) => {
            const ownerId = request.headers['x-user'];
            if (!ownerId) throw new HttpError('AUTHENTICATION_ERROR', 'Sign in first.');
            return { ownerId };
          },
          readinessProbes: { temporal: executorProbe({ checkHealth: async () => executor }) },
          metrics: {
            incrementCounter(...call) {
              counters.push(call);
              throw new Error('A broken sink must not break a request.');
            },
            setGauge() {},
          },
        });
      },
      { prefix: '/app' },
    );
  });
  afterAll(() => host.close());

  it("runs a task under the host's prefix, for the host's user, and counts it", async () => {
    const body = { clientRequestId: 'r1', taskType: 'strict', input: { name: 'Dana' } };
    expect((await create(body)).json()).toMatchObject({ result: 'Hello, Dana' });
    expect(counters).toContainEqual(['tasks_created', 1, { taskType: 'strict', outcome: 'created' }]);
    expect((await create(body, {})).json()).toMatchObject({ code: 'AUTHENTICATION_ERROR' });
  });

  it("leaves the host's parsers and errors alone", async () => {
    const own = await host.inject({
      method: 'POST',
      url: '/own',
      payload: 'hi',
      headers: { 'content-type': 'text/plain' },
    });
    expect(own.body).toBe('hi');
    expect((await host.inject('/nothing')).json()).toMatchObject({ error: 'Not Found' });
  });

  it('is ready only while every probe passes', async () => {
    expect((await host.inject('/app/ready')).statusCode).toBe(200);
    executor.healthy = false;
    const answer = await host.inject('/app/ready');
    expect(answer.statusCode).toBe(503);
    expect(answer.json().details).toEqual({
      broker: { ready: true },
      temporal: { ready: false, reason: 'Temporal is away.' },
    });
  });

  it("serves the console under the host's path, and points it at the API there", async () => {
    const { body } = await host.inject('/app/console');
    expect(body).toContain('data-api-prefix="/jobs"');
    const files = [...body.matchAll(/(?:src|href)="([^"]+)"/g)].map(([, file]) => `/app/${file}`);
    expect(files).toHaveLength(3);
    for (const url of files) {
      const { statusCode, headers } = await host.inject(url);
      expect(statusCode).toBe(200);
      expect((await host.inject({ url, headers: { 'if-none-match': headers.etag } })).statusCode).toBe(304);
    }
  });

  it('serves every route of its OpenAPI file', async () => {
    const { paths } = (await host.inject('/app/docs/json')).json();
    const documented = Object.entries(paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => ({ method: method.toUpperCase(), url: path.replace(/\{(\w+)\}/g, ':$1') })),
    );
    expect(documented).toHaveLength(Object.keys(routes).length);
    expect(documented.filter((route) => !host.hasRoute(route))).toEqual([]);
  });
});

it.each([
  [{}, 'no way to authenticate'],
  [{ dev: true, uploadPolicy: () => true }, 'The hook uploadPolicy must be an object with the method allows.'],
])('refuses to start with %j before it waits for a broker', async (options, message) => {
  const natsUrl = `nats://127.0.0.1:${await freePort()}`;
  await expect(startGateway({ natsUrl, ...options })).rejects.toThrow(message);
});

it("shares a listening server with the host's own CORS, uploads and WebSockets, and closes with it", async () => {
  const host = Fastify();
  await host.register(cors, { origin: 'https://app.example' });
  await host.register(websocket);
  host.addContentTypeParser('multipart/form-data', (_request, _payload, done) => done(null));
  const { natsUrl, namespace } = stack.settings;
  await host.register(taskreelGateway, { natsUrl, namespace, insecureNoAuth: true });
  const url = await host.listen({ port: 0, host: '127.0.0.1' });

  const body = new FormData();
  for (const field of [
    ['clientRequestId', 'hosted'],
    ['taskType', 'listen'],
    ['attachment', new File(['hi'], 'a.txt')],
  ])
    body.append(...field);
  const created = await fetch(`${url}/api/v1/tasks`, { method: 'POST', body });
  expect(created.headers.get('access-control-allow-origin')).toBe('https://app.example');
  const { taskId } = await created.json();
  const socket = new WebSocket(`${url}/api/v1/tasks/ws`);
  await once(socket, 'open');
  socket.send(JSON.stringify({ action: 'subscribe', taskId }));
  expect(JSON.parse((await once(socket, 'message'))[0])).toMatchObject({ type: 'SUBSCRIPTION_CONFIRMED', taskId });
  await Promise.all([once(socket, 'close'), host.close()]);
});

it('serves /docs from its own files alone', async () => {
  const page = await fetch(`${stack.url}/docs`);
  expect(page.headers.get('content-security-policy')).toContain("default-src 'self'");
  const links = [...(await page.text()).matchAll(/(?:src|href)="([^"]+)"/g)].map(([, link]) => new URL(link, page.url));
  expect(links.length).toBeGreaterThan(2);
  for (const link of links) {
    expect(link.origin).toBe(stack.url);
    expect((await fetch(link, { method: 'HEAD' })).status).toBe(200);
  }
});

it('answers 503 with Retry-After while the broker is away, stays alive, and recovers', async () => {
  const status = async (path) => (await fetch(stack.url + path)).status;
  const create = () => stack.call('/tasks', { body: { clientRequestId: 'outage', taskType: 'echo' } });
  await stack.broker.kill();
  await expect.poll(() => status('/ready'), { timeout: 30_000 }).toBe(503);
  expect(await status('/health')).toBe(200);
  for (const refused of [await create(), await stack.call('/tasks')]) {
    expect(refused.body.code).toBe('SERVICE_UNAVAILABLE');
    expect(refused.headers.get('retry-after')).toBe('1');
  }

  await stack.broker.restart();
  await expect.poll(() => status('/ready'), { timeout: 30_000 }).toBe(200);
  expect(await stack.result((await create()).body.taskId)).toEqual({});
});
