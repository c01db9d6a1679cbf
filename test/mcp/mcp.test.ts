import { request as httpRequest } from 'node:http';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { discoverOAuthProtectedResourceMetadata, extractWWWAuthenticateParams } from '@modelcontextprotocol/client';
import { Client as Client2025 } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport as Stdio2025 } from '@modelcontextprotocol/sdk/client/stdio.js';
import Fastify from 'fastify';
import { defineTask } from 'taskreel';
import { ownerOnlyPolicy, taskreelGateway } from 'taskreel/gateway';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { z } from 'zod';
import { mintToken } from '../support/api.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { CLI, runCli } from '../support/test-process.js';
import { connect2025, connectWithTasks, HOST, tasksClient } from './hosts.js';
import { refund, report, shout } from './tasks.js';

const mcp = { description: 'A tool.' };
const question = { reasonCode: 'check', allowedActions: ['approve'] };
const asking = (type: string, config: object) =>
  defineTask({ type, mcp, run: (_input, ctx) => ctx.suspend('ask', { ...question, ...config }) });
const tasks = [
  refund,
  report,
  shout,
  asking('wire', { answeredBy: 'operator' }),
  asking('nested', { payloadSchema: z.object({ address: z.object({ city: z.string() }) }) }),
  defineTask({ type: 'private', run: async () => 'secret' }),
  defineTask({ type: 'purge', access: 'operators', mcp, run: async () => null }),
  defineTask({ type: 'child', access: 'tasks', mcp, run: async () => null }),
];

let stack: LocalStack;
let host: Awaited<ReturnType<typeof connectWithTasks>>;
let old: Awaited<ReturnType<typeof connect2025>>;
/** Its gateway does not wait for a task. */
let hasty: typeof old;

beforeAll(async () => {
  stack = await startLocalStack({ tasks });
  host = await connectWithTasks(stack.url);
  old = await connect2025(stack.url);
  hasty = await connect2025((await stack.addGateway({ mcpWaitMs: 0 })).url);
});
afterAll(() => stack.stop());

const toolNames = async ({ client }) => (await client.listTools()).tools.map(({ name }) => name);
const release = (taskId: string) =>
  stack.request(`/tasks/${taskId}/signals/go`, { body: { clientSignalId: 'go', payload: [1, 2] } });
const suspendIdOf = async (taskId: string) =>
  ((await stack.events(taskId, 'TASK_SUSPENDED')).at(-1)!.payload as any).suspendId;
const accept = (content: object) => ({ action: 'accept', content }) as any;

describe('the list of tools', () => {
  it('has the types that opted in and that the caller may start, and no tool that answers', async () => {
    const common = ['refund', 'shout', 'wire', 'check_task', 'cancel_task'];
    expect(await toolNames(host)).toEqual(['build_report', 'nested', ...common]);
    expect(await toolNames(old)).toEqual(await toolNames(host));
    const operator = await connect2025(stack.url, await mintToken('root', { operator: true }));
    expect(await toolNames(operator)).toEqual(['build_report', 'nested', 'purge', ...common]);
    for (const name of ['private', 'purge', 'child', 'absent']) {
      await expect(old.call(name)).rejects.toMatchObject({ code: -32602, message: expect.stringContaining('Unknown') });
    }
  });

  it('gives each schema, with an input that is not an object as one argument', async () => {
    const schemas = Object.fromEntries((await old.client.listTools()).tools.map((t) => [t.name, t.inputSchema]));
    expect(schemas.refund).toMatchObject({ properties: { order: { type: 'string' } }, required: ['order'] });
    expect(schemas.shout).toEqual({ type: 'object', properties: { input: { type: 'string' } }, required: ['input'] });
  });

  it('hides a type that mayCreate refuses outright, and asks it of each call', async () => {
    const mayCreate = (_caller, { taskType, input }) => taskType === 'refund' && input.order.startsWith('mine');
    const gateway = await stack.addGateway({ ownershipPolicy: { ...ownerOnlyPolicy, mayCreate } });
    const limited = await connect2025(gateway.url);
    expect(await toolNames(limited)).toEqual(['refund', 'check_task', 'cancel_task']);
    const refused = { isError: true, content: [{ text: 'You may not create this task.' }] };
    expect(await limited.call('refund', { order: 'theirs' })).toMatchObject(refused);
    expect(await limited.call('shout', { input: 'a' })).toMatchObject(refused);
  });

  it.each([
    [{ type: 'a b', mcp }, /mcp.name, which defaults to the type, is 'a b'/],
    [{ type: 'a', mcp: { ...mcp, name: 'check_task' } }, /gateway's own tools/],
    [{ type: 'a', mcp: { description: ' ' } }, /mcp.description/],
    [{ type: 'a', mcp: true }, /must be an object/],
  ])('refuses the definition %j', (options: any, message) => {
    expect(() => defineTask({ ...options, run: async () => null })).toThrow(message);
  });

  it('refuses a worker with two types under one name', async () => {
    const twin = defineTask({ type: 'twin', mcp: { ...mcp, name: 'shout' }, run: async () => null });
    await expect(stack.addWorker([shout, twin])).rejects.toThrow('Two task types have the MCP name "shout"');
  });
});

describe('a host with the Tasks extension', () => {
  it('gets a handle, progress as the status, and the result as structured content', async () => {
    const taskId = await host.start('build_report');
    await host.until(taskId, { status: 'working', statusMessage: '60%: read' });
    await release(taskId);
    await host.until(taskId, { status: 'completed', result: { structuredContent: { result: [1, 2] } } });
  });

  it("gets a task's failure as the tool's error", async () => {
    const error = { isError: true, content: [{ text: 'EMPTY: There is nothing to shout.' }] };
    await host.until(await host.start('shout', { input: '' }), { status: 'completed', result: error });
  });

  it('shows a question as a form, which stays open until it gets a valid answer', async () => {
    const taskId = await host.start('refund', { order: 'A1' });
    const { inputRequests } = await host.until(taskId, { status: 'input_required' });
    const [[id, { params }]] = Object.entries(inputRequests) as any;
    expect(params.message).toMatch(/^Refund this order\?\norder: "A1"/);
    expect(params.requestedSchema).toEqual({
      type: 'object',
      properties: {
        actionType: { type: 'string', title: 'Answer', enum: ['approve', 'reject'] },
        note: { type: 'string', maxLength: 10 },
      },
      required: ['actionType'],
    });
    for (const [response, message] of [
      [accept({}), 'actionType: is required'],
      [accept({ actionType: 'maybe' }), 'approve'],
      [accept({ actionType: 'approve', note: 'far too long a note' }), 'payload.note'],
      [{ roots: [] }, 'not the result of an elicitation'],
    ]) {
      const refusal = { code: -32602, message: expect.stringContaining(message) };
      await expect(host.tasks.update(taskId, { [id]: response })).rejects.toMatchObject(refusal);
    }
    await host.tasks.update(taskId, { [id]: { action: 'cancel' }, stale: accept({}) });
    await host.tasks.update(taskId, { [id]: accept({ actionType: 'approve', note: 'Fine' }) });
    await host.tasks.update(taskId, { [id]: accept({ actionType: 'reject' }) });
    await host.until(taskId, { result: { structuredContent: { actionType: 'approve', note: 'Fine' } } });
  });

  it('takes a declined form as a rejection', async () => {
    const taskId = await host.start('refund', { order: 'A1' });
    await host.tasks.update(taskId, { [await suspendIdOf(taskId)]: { action: 'decline' } });
    await host.until(taskId, { result: { structuredContent: { actionType: 'reject' } } });
  });

  it("can neither see nor answer an operator's question, even as an operator", async () => {
    const operator = await connectWithTasks(stack.url, await mintToken('alice', { operator: true }));
    const taskId = await operator.start('wire');
    await operator.tasks.update(taskId, { [await suspendIdOf(taskId)]: accept({}) });
    const waiting = { status: 'working', statusMessage: 'Waiting for an operator to answer "check".' };
    expect(await operator.tasks.get(taskId)).toMatchObject(waiting);
  });

  it('leaves a question to the app if it needs more than a flat form, or the host shows none', async () => {
    const waiting = { status: 'working', statusMessage: expect.stringContaining('in the app or the console') };
    await host.until(await host.start('nested'), waiting);
    const plain = await connectWithTasks(stack.url, undefined, {});
    await plain.until(await plain.start('refund', { order: 'A1' }), waiting);
  });

  it('cancels', async () => {
    const taskId = await host.start('build_report');
    await host.tasks.cancel(taskId);
    await host.until(taskId, { status: 'cancelled' });
  });
});

describe('a host of 2025', () => {
  it('waits, with progress that only rises, and gets the result', async () => {
    const seen: number[] = [];
    const onprogress = async ({ progress }) => {
      seen.push(progress);
      if (progress === 60) await release((await stack.request('/tasks?limit=1')).body.tasks[0].taskId);
    };
    expect((await old.call('build_report', {}, { onprogress })).content).toEqual([{ type: 'text', text: '[1,2]' }]);
    expect(seen).toEqual([40, 60]);
  });

  it("gets the task's id when the wait is over, and can check and cancel it", async () => {
    const { content, structuredContent } = await hasty.call('build_report');
    const { taskId } = structuredContent;
    expect(content[0].text).toMatch(new RegExp(`${taskId}.*check_task`, 's'));
    expect((await hasty.call('check_task', { taskId })).structuredContent.status).toBe('working');
    await old.call('cancel_task', { taskId });
    expect(await old.call('check_task', { taskId })).toMatchObject({
      isError: true,
      structuredContent: { status: 'CANCELLED' },
    });
  });

  it('is told of a question at once, and gets the result when the API has the answer', async () => {
    const { content, structuredContent } = await old.call('refund', { order: 'A1' });
    const { taskId } = structuredContent;
    expect(content[0].text).toContain('answer "Refund this order?" in the app or the console');
    const answer = { suspendId: await suspendIdOf(taskId), actionType: 'reject' };
    const checking = old.call('check_task', { taskId, ...answer, actionType: 'approve' });
    await stack.request(`/tasks/${taskId}/actions`, { body: { clientActionId: 'a', ...answer } });
    expect((await checking).structuredContent).toMatchObject({ order: 'A1', actionType: 'reject' });
  });

  it('leaves the task running when it drops the request', async () => {
    const leaving = await connect2025(stack.url);
    const stop = new AbortController();
    const calling = leaving.call('build_report', {}, { signal: stop.signal, onprogress: () => stop.abort() });
    await expect(calling).rejects.toThrow();
    await leaving.client.close();
    const { taskId } = (await stack.request('/tasks?limit=1')).body.tasks[0];
    await release(taskId);
    expect(await stack.result(taskId)).toEqual([1, 2]);
  });

  it('is told which argument is wrong', async () => {
    const refusal = (text: string) => ({ isError: true, content: [{ text }] });
    expect(await old.call('refund', { order: 1 })).toMatchObject(refusal('input.order: must be string'));
    expect(await old.call('check_task')).toMatchObject(refusal('taskId: is required'));
  });

  it('gets one task for calls with one idempotency key', async () => {
    const call = { name: 'build_report', _meta: { 'taskreel/idempotencyKey': 'once' } };
    const [first, second]: any[] = [await hasty.client.callTool(call), await hasty.client.callTool(call)];
    expect(second.structuredContent.taskId).toBe(first.structuredContent.taskId);
  });
});

describe('the endpoint', () => {
  const ping = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'ping' });
  const json = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
  const post = async (url: string, headers = {}, body = ping) =>
    fetch(`${url}/mcp`, {
      method: 'POST',
      body,
      headers: { ...json, authorization: `Bearer ${await mintToken()}`, ...headers },
    });

  it("shows another owner's task, and one that no tool started, exactly like none", async () => {
    const token = await mintToken('bob');
    const [bob, oldBob] = [await connectWithTasks(stack.url, token), await connect2025(stack.url, token)];
    const alices = await host.start('refund', { order: 'A1' });
    const answer = { [await suspendIdOf(alices)]: accept({ actionType: 'approve' }) };
    for (const taskId of [alices, await stack.create('private', {}, {}, token), 'task_absent']) {
      for (const act of [
        () => bob.tasks.get(taskId),
        () => bob.tasks.update(taskId, answer),
        () => bob.tasks.cancel(taskId),
      ]) {
        await expect(act()).rejects.toMatchObject({ code: -32602, message: 'Task not found.' });
      }
      for (const tool of ['check_task', 'cancel_task']) {
        const notFound = { isError: true, content: [{ type: 'text', text: 'Task not found.' }] };
        expect(await oldBob.call(tool, { taskId })).toEqual(notFound);
      }
    }
    expect((await host.tasks.get(alices)).status).toBe('input_required');
  });

  it('points from its 401 to metadata that names the issuer', async () => {
    const { url } = await stack.addGateway({ jwtIssuer: 'https://id.example.com' });
    const refused = await post(url, { authorization: 'Bearer wrong' });
    expect(refused.status).toBe(401);
    const { resourceMetadataUrl } = extractWWWAuthenticateParams(refused);
    expect(resourceMetadataUrl?.href).toBe(`${url}/.well-known/oauth-protected-resource/mcp`);
    expect(await discoverOAuthProtectedResourceMetadata(`${url}/mcp`)).toMatchObject({
      resource: `${url}/mcp`,
      authorization_servers: ['https://id.example.com'],
    });
    const proxied = await stack.addGateway({ mcpUrl: 'https://example.com/jobs/mcp' });
    expect((await post(proxied.url, { authorization: '' })).headers.get('www-authenticate')).toBe(
      'Bearer resource_metadata="https://example.com/jobs/.well-known/oauth-protected-resource/mcp"',
    );
  });

  it('refuses a task token', async () => {
    const { body } = await stack.request(`/tasks/${await host.start('build_report')}/tokens`, { body: {} });
    expect((await post(stack.url, { authorization: `Bearer ${body.token}` })).status).toBe(401);
  });

  it('refuses a foreign Origin, and a foreign Host where no credential is needed', async () => {
    expect((await post(stack.url, { origin: 'https://other.example' })).status).toBe(403);
    const open = await stack.addGateway({
      jwtSecret: undefined,
      insecureNoAuth: true,
      corsOrigins: ['https://app.example'],
    });
    expect((await post(open.url, { origin: 'https://app.example' })).status).toBe(200);
    const status = await new Promise((resolve) => {
      const headers = { ...json, host: 'other.example' };
      httpRequest(`${open.url}/mcp`, { method: 'POST', headers }, (reply) => resolve(reply.resume().statusCode)).end(
        ping,
      );
    });
    expect(status).toBe(403);
  });

  it("answers a bad body with the protocol's own error", async () => {
    for (const [body, code] of [
      ['{', -32700],
      ['', -32700],
      ['{"a":1}', -32600],
      ['null', -32600],
    ] as const) {
      const response = await post(stack.url, {}, body);
      expect([body, response.status, ((await response.json()) as any).error.code]).toEqual([body, 400, code]);
    }
  });

  it("counts each call of a batch against the caller's rate", async () => {
    const { url } = await stack.addGateway({ rateLimit: 1 });
    const response = await post(url, {}, `[${Array(50).fill(ping).join()}]`);
    expect([response.status, response.headers.has('retry-after')]).toEqual([429, true]);
  });

  it('can be turned off, and is off in a host app unless asked for', async () => {
    expect((await post((await stack.addGateway({ mcp: false })).url)).status).toBe(404);
    for (const [options, status] of [
      [{ rootRoutes: true }, 404],
      [{ mcp: true }, 200],
    ] as const) {
      const app = Fastify();
      const { natsUrl, namespace, jwtSecret } = stack.settings;
      await app.register(taskreelGateway, { natsUrl, namespace, jwtSecret, ...options });
      const url = await app.listen({ host: '127.0.0.1', port: 0 });
      const responses = [await post(url), await fetch(`${url}/.well-known/oauth-protected-resource/mcp`)];
      await Promise.all(responses.map((response) => response.text()));
      await app.close();
      expect(responses.map((response) => response.status)).toEqual([status, status]);
    }
  });

  it("answers a waiting call with the task's id when the gateway shuts down", async () => {
    const gateway = await stack.addGateway();
    const { call } = await connect2025(gateway.url);
    const { structuredContent } = await call('build_report', {}, { onprogress: () => void gateway.stop() });
    expect(structuredContent).toMatchObject({ status: 'working', taskId: expect.stringMatching(/^task_/) });
  });
});

describe('taskreel mcp', () => {
  const command = async () => ({
    command: process.execPath,
    args: [CLI, 'mcp', '--url', stack.url],
    env: { TASKREEL_TOKEN: await mintToken() },
  });

  it('carries a task with a question for a host with the extension', async () => {
    const local = tasksClient();
    await local.client.connect(new StdioClientTransport(await command()));
    const taskId = await local.start('refund', { order: '注文' });
    const { inputRequests } = await local.until(taskId, { status: 'input_required' });
    await local.tasks.update(taskId, { [Object.keys(inputRequests)[0]!]: accept({ actionType: 'approve' }) });
    await local.until(taskId, { result: { structuredContent: { order: '注文', actionType: 'approve' } } });
    await local.client.close();
  });

  it('carries a call for a host of 2025', async () => {
    const client = new Client2025(HOST);
    await client.connect(new Stdio2025(await command()));
    const result = await client.callTool({ name: 'shout', arguments: { input: 'é' } });
    expect(result.content).toEqual([{ type: 'text', text: 'É' }]);
    await client.close();
  });

  it('answers with the cause when it has no token, and reads on past a bad line', async () => {
    const stdin = `{"a":1}\r\n${JSON.stringify({ jsonrpc: '2.0', id: 7, method: 'tools/list' })}\r\n`;
    const { code, stdout } = await runCli(['mcp', '--url', stack.url], { stdin });
    expect(code).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ id: 7, error: { message: expect.stringContaining('TASKREEL_TOKEN') } });
  });
});
