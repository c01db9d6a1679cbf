import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { defineTask, withDurableExecution } from '../index.js';
import { isTaskDefinition } from './task-definition.js';

const run = async () => undefined;

describe('defineTask', () => {
  it('normalises its options into a plain object that may be spread', () => {
    const task = defineTask({
      type: 'report',
      version: 2,
      timeout: { minutes: 1, milliseconds: 5 },
      concurrency: { limit: 2, key: 'input.account.id' },
      cron: '0 9 * * MON-FRI',
      run: withDurableExecution(run),
    });
    expect(task).toMatchObject({ version: '2', timeoutMs: 60_005, cron: { timeZone: 'UTC' }, run });
    expect([{ ...task }, { type: 'report', run }, null].map(isTaskDefinition)).toEqual([true, false, false]);
  });

  it('describes what a client may send, as far as JSON Schema can', () => {
    const schemaOf = (input: any) => defineTask({ type: 'a', input, run }).inputJsonSchema;
    const input = z.object({ name: z.string().transform(Number), at: z.date().optional(), n: z.number().default(1) });
    expect(schemaOf(input)).toMatchObject({ required: ['name'], properties: { name: { type: 'string' }, at: {} } });
    expect(schemaOf(mini.string())).toMatchObject({ type: 'string' });
    expect(schemaOf({ '~standard': { validate: (value: unknown) => ({ value }) } })).toBeUndefined();
  });

  const input = z.object({ accountId: z.string() });

  it.each<[object, RegExp]>([
    [{ type: '' }, /type is '', but must be text of 1 to 255/],
    [{ run: undefined }, /Task "a": run is undefined/],
    [{ timout: { seconds: 1 } }, /no option "timout"/],
    [{ timeout: 30 }, /timeout is 30, but must be a duration/],
    [{ input: { type: 'object' } }, /must be a Standard Schema/],
    [{ concurrency: { limit: 0 } }, /concurrency.limit is 0/],
    [{ concurrency: { limit: 1, key: 'accountId' } }, /"conversation" or a path/],
    [{ concurrency: { limit: 1, key: 'input..a' } }, /"conversation" or a path/],
    [{ input, concurrency: { limit: 1, key: 'input.acountId' } }, /no field "acountId"/],
    [{ cron: 'every day' }, /"every day" is not valid/],
    [{ cron: '61 * * * *' }, /is not valid: .*minute/],
    [{ cron: '0 9 * * ? *' }, /is in AWS's form.*Write "0 9 \* \* \*"/],
    [{ cron: 'cron(0 9 ? * 2-6 *)' }, /is in AWS's form.*Write "0 9 \* \* MON-FRI"/],
    [{ cron: '0 0 30 2 *' }, /no time in the future/],
    [{ cron: '2099-01-01T00:00:00' }, /must be like/],
    [{ cron: { expression: '@daily', timeZone: 'Mars/Olympus' } }, /IANA time zone/],
    [{ input, cron: '@daily' }, /cron.input does not match .*accountId/],
  ])('refuses a bad option and names it (%#)', (options, message) => {
    expect(() => defineTask({ type: 'a', run, ...options })).toThrow(message);
  });
});
