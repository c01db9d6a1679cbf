import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { TaskError } from '../durable/index.js';
import { createTestContext, defineStep, executeStep, FlowError, registerService, registerStep } from './index.js';
import type { StepContext, StepDefinition } from './index.js';
import { retryDelayMs } from './retry-policy.js';

const step = (execute: (input: any, context: StepContext) => any, more: Partial<StepDefinition> = {}) =>
  defineStep({ id: 'test.thing.do', version: '1.0.0', execute, ...more });
const quickly = { initialIntervalSeconds: 0 };

const restyle = defineStep({
  id: 'text.case.change',
  version: '1.0.0',
  inputSchema: {
    type: 'object',
    properties: { text: { type: 'string' }, style: { enum: ['upper', 'lower'], default: 'upper' } },
    required: ['text'],
  },
  outputSchema: { type: 'object', properties: { text: { type: 'string' } }, required: ['text'] },
  execute: ({ text, style }: { text: string; style?: string }) => ({
    text: style === 'upper' ? text.toUpperCase() : text.toLowerCase(),
  }),
});

describe('defining a step', () => {
  it.each([
    [{ id: 'order' }, 'domain.resource.action'],
    [{ id: 'user.profile.update-all' }, 'domain.resource.action'],
    [{ id: 'User.Profile.Update' }, 'domain.resource.action'],
    [{ version: '1.0' }, 'semantic version'],
    [{ timeoutSeconds: 0 }, 'timeoutSeconds'],
    [{ retryConfig: { maxAttempts: 0 } }, 'retryConfig.maxAttempts'],
    [{ retryConfig: { attempts: 2 } }, 'attempts'],
    [{ inputSchema: { type: 'text' } }, 'inputSchema'],
    [{ outputSchema: 'string' }, 'outputSchema: expected a JSON Schema'],
    [{ execute: undefined }, 'execute: expected a function'],
  ])('refuses %j', (fault, named) => {
    expect(() => step(() => 1, fault as object)).toThrow(named);
  });

  it('finds a registered step by its id, and by its version once there are several', async () => {
    registerStep(step(() => 'one', { id: 'test.registry.find' }));
    expect(await executeStep('test.registry.find', null)).toBe('one');
    registerStep(step(() => 'two', { id: 'test.registry.find', version: '2.0.0' }));
    expect(await executeStep('test.registry.find@2.0.0', null)).toBe('two');
    await expect(executeStep('test.registry.find', null)).rejects.toThrow('several versions');
    await expect(executeStep('test.registry.none', null)).rejects.toThrow('No step is registered');
    expect(() => registerStep(step(() => 3, { id: 'test.registry.find' }))).toThrow('Another step is registered');
  });
});

describe('schemas', () => {
  it("fills in defaults without changing the caller's input", async () => {
    const input = { text: 'Grüße' };
    expect(await executeStep(restyle, input)).toEqual({ text: 'GRÜSSE' });
    expect(input).toEqual({ text: 'Grüße' });
  });

  it('refuses a bad input once, naming the field and what it allows', async () => {
    const execute = vi.fn();
    const strict = step(execute, { inputSchema: restyle.inputSchema, retryConfig: {} });
    await expect(executeStep(strict, { text: 'a', style: 'bold' })).rejects.toMatchObject({
      message: expect.stringMatching(/input of step "test.thing.do".*style: .*\["upper","lower"\]/),
      errorType: 'VALIDATION',
      nonRetryable: true,
      context: { attempt: 1, issues: [{ path: 'style' }] },
    });
    expect(execute).not.toHaveBeenCalled();
  });

  it('refuses a bad output, and one that is not JSON', async () => {
    await expect(
      executeStep(
        step(() => ({}), { outputSchema: restyle.outputSchema }),
        1,
      ),
    ).rejects.toThrow(/output.*'text'/);
    await expect(
      executeStep(
        step(() => 1n),
        1,
      ),
    ).rejects.toThrow('The output of step "test.thing.do" is not JSON');
  });

  it('gives the step what a Standard Schema makes of the input', async () => {
    const year = defineStep({
      id: 'date.year.read',
      version: '1.0.0',
      inputSchema: z.iso.date().transform((text) => new Date(text)),
      execute: (date) => date.getUTCFullYear(),
    });
    expect(await executeStep(year, '2031-04-05')).toBe(2031);
  });

  it.each([
    { $schema: 'http://json-schema.org/draft-07/schema#', items: [{ format: 'email' }] },
    { $schema: 'https://json-schema.org/draft/2019-09/schema', items: [{ format: 'email' }] },
    { $schema: 'https://json-schema.org/draft/2020-12/schema', prefixItems: [{ format: 'email' }] },
    { prefixItems: [{ format: 'email' }] },
    { items: [{ format: 'email' }] },
  ])('reads the dialect of %j', async (inputSchema) => {
    const echo = step((input) => input, { inputSchema });
    expect(await executeStep(echo, ['a@example.com'])).toEqual(['a@example.com']);
    await expect(executeStep(echo, ['a'])).rejects.toThrow('email');
  });
});

describe('retries and time-outs', () => {
  it('backs off up to the longest interval, then gives up', () => {
    const config = { maxAttempts: 5, initialIntervalSeconds: 2, backoffCoefficient: 1.5, maxIntervalSeconds: 5 };
    const delays = [1, 2, 3, 4, 5].map((attempt) => retryDelayMs({ config }, new FlowError('x'), attempt));
    expect(delays).toEqual([2000, 3000, 4500, 5000, undefined]);
  });

  it.each([
    ['no retryConfig', undefined, new Error('x'), 1],
    ['an ordinary error', quickly, new Error('x'), 3],
    ['a thrown string', quickly, 'x', 3],
    ['a nonRetryable FlowError', quickly, new FlowError('x', { nonRetryable: true }), 1],
    ['a TaskError', quickly, new TaskError('x'), 1],
  ])('counts its attempts with %s', async (_, retryConfig, thrown, attempt) => {
    const failing = step(() => Promise.reject(thrown), { retryConfig });
    await expect(executeStep(failing, 1)).rejects.toMatchObject({
      name: 'FlowError',
      message: 'x',
      context: { attempt },
    });
  });

  it('aborts an attempt that times out, and keeps it from the state of the next', async () => {
    const contexts: StepContext[] = [];
    const slow = step(
      async (_, context) => {
        if (contexts.push(context) === 1) return new Promise(() => {});
        await expect(contexts[0]!.setState('late', true)).rejects.toMatchObject({ errorType: 'TIMEOUT' });
        return context.getStateObject();
      },
      { timeoutSeconds: 600, retryConfig: quickly },
    );
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const result = executeStep(slow, 1);
    await vi.advanceTimersByTimeAsync(600_000);
    vi.useRealTimers();
    expect(await result).toEqual({});
    expect(contexts.map(({ signal }) => signal.aborted)).toEqual([true, false]);
  });
});

describe('services and logs', () => {
  it("prefers a test's service to a registered one, and gives a factory its options", async () => {
    registerService('mail', ({ region = 'eu' } = {}) => ({ send: () => `sent from ${region}` }));
    const notify = step((_, context) => context.getService<{ send(): string }>('mail', { region: 'us' }).send());
    expect(await executeStep(notify, 1)).toBe('sent from us');
    const context = createTestContext({ services: { mail: { send: () => 'kept' } } });
    expect(await executeStep(notify, 1, { context })).toBe('kept');
    expect(() => context.getService('toString')).toThrow('No service is named "toString"');
  });

  it('records logs and output in a test context', async () => {
    const context = createTestContext();
    const chatty = step(async (_, { log, write }) => {
      log('Read', { rows: 3 });
      log('warn', 'Slow');
      await write('token');
    });
    await executeStep(chatty, 1, { context });
    expect(context.logs).toEqual([
      { level: 'info', message: 'Read', metadata: { stepId: 'test.thing.do', rows: 3 } },
      { level: 'warn', message: 'Slow', metadata: { stepId: 'test.thing.do' } },
    ]);
    expect(context.output).toEqual(['token']);
  });
});

describe('composition', () => {
  it('checks a composed step, and names it in the error', async () => {
    const outer = step((input, context) => context.executeStep(restyle, input));
    expect(await executeStep(outer, { text: 'a' })).toEqual({ text: 'A' });
    await expect(executeStep(outer, {})).rejects.toMatchObject({ context: { stepId: 'text.case.change' } });
  });

  it('gives each call its own state, idempotency key and retries', async () => {
    const keys = new Set<string>();
    const inner = step(
      async (_, context) => {
        keys.add(context.idempotencyKey);
        const seen = ((await context.getState<number>('seen')) ?? 0) + 1;
        await context.setState('seen', seen);
        if (context.info.attemptNumber === 1) throw new Error('again');
        return seen;
      },
      { retryConfig: quickly },
    );
    const outer = step((_, context) => Promise.all([1, 1].map((input) => executeStep(inner, input, { context }))));
    expect(await executeStep(outer, 1)).toEqual([2, 2]);
    expect(keys.size).toBe(2);
  });

  it('leaves the retry to the outer step once the inner one has written output', async () => {
    const context = createTestContext();
    const inner = step((_, { write }) => write('half').then(() => Promise.reject(new Error('cut'))), {
      retryConfig: quickly,
    });
    await expect(
      executeStep(
        step((_, outer) => outer.executeStep(inner, 1)),
        1,
        { context },
      ),
    ).rejects.toThrow('cut');
    expect(context.output).toEqual(['half']);
  });
});
