import { describe, expect, it } from 'vitest';
import { createTestContext, defineStep, executeStep } from './index.js';

describe('state', () => {
  it('gives values back as they went in, as copies', async () => {
    const context = createTestContext();
    const values = { at: new Date(5), big: 7n, tags: new Set(['a']), list: [1] };
    await context.updateState(values);
    await context.setState('__proto__', 'a key like any other');
    (await context.getState<number[]>('list'))!.push(2);
    expect(await context.getStateObject()).toMatchObject(values);
    expect(await context.getState('__proto__')).toBe('a key like any other');
    expect(await context.getState('constructor')).toBeUndefined();
  });

  it('refuses a whole update if one value cannot be stored or is too large', async () => {
    const context = createTestContext();
    await expect(context.updateState({ a: 1, run: () => 1 })).rejects.toThrow('The state "run" cannot be stored');
    await expect(context.updateState({ a: 1, text: 'x'.repeat(600_000) })).rejects.toThrow(/the limit is 512 KiB/);
    expect(await context.getStateObject()).toEqual({});
  });

  it("reads the flow's state under its own", async () => {
    const context = createTestContext({ state: { paused: true, lane: 1 } });
    await context.setState('lane', 2);
    expect(await context.getStateObject()).toEqual({ paused: true, lane: 2 });
  });
});

describe('checkpoints', () => {
  it('restores the state as it was, dropping keys set since', async () => {
    const context = createTestContext();
    await context.setState('rows', 1);
    const id = await context.createCheckpoint({ phase: 'read' });
    await context.updateState({ rows: 2, broken: true });
    await context.restoreFromCheckpoint(id);
    expect(await context.getStateObject()).toEqual({ rows: 1 });
    const saved = { id, createdAt: expect.any(Date), state: { rows: 1 }, metadata: { phase: 'read' } };
    expect(await context.getCheckpointInfo(id)).toEqual(saved);
    expect(await context.getCheckpointInfo('other')).toBeUndefined();
    await expect(context.restoreFromCheckpoint('other')).rejects.toThrow('no checkpoint "other"');
  });

  it('keeps the newest hundred, whose times tell their order', async () => {
    const context = createTestContext();
    for (let index = 0; index < 120; index++) await context.createCheckpoint({ index });
    const newestFirst = (await context.getAllCheckpoints()).sort((a, b) => +b.createdAt - +a.createdAt);
    expect(newestFirst.map(({ metadata }) => metadata.index)).toEqual(Array.from({ length: 100 }, (_, i) => 119 - i));
  });

  it('keeps fewer when the state is large', async () => {
    const context = createTestContext();
    await context.setState('text', 'x'.repeat(250_000));
    for (let index = 0; index < 5; index++) await context.createCheckpoint({ index });
    expect((await context.getAllCheckpoints()).map(({ metadata }) => metadata.index)).toEqual([3, 4]);
  });
});

describe('status and history', () => {
  it('follows a step from pending to completed', async () => {
    const context = createTestContext({ flowId: 'import', executionId: 'e1', attemptNumber: 2 });
    const metadata = { id: 'sheet.rows.import', version: '1.2.3', displayName: 'Import', description: 'Reads rows' };
    const importRows = defineStep({
      ...metadata,
      async execute(_, own) {
        const id = await own.createCheckpoint();
        await own.setState('rows', 9);
        await own.restoreFromCheckpoint(id);
        own.addHistoryEntry('custom', { valid: 9 });
        return [own.info, own.stepMetadata, own.executionMetadata.status];
      },
    });
    expect(context.executionMetadata).toEqual({ status: 'pending' });
    const info = { stepId: metadata.id, flowId: 'import', executionId: 'e1', attemptNumber: 2 };
    expect(await executeStep(importRows, null, { context })).toEqual([info, metadata, 'executing']);
    const times = { startedAt: expect.any(Date), completedAt: expect.any(Date) };
    expect(context.executionMetadata).toEqual({ status: 'completed', succeeded: true, ...times });
    expect(context.history.map(({ type }) => type)).toEqual([
      'start',
      'checkpoint',
      'state',
      'restore',
      'custom',
      'complete',
    ]);
    expect(context.history[4]).toEqual({ type: 'custom', timestamp: expect.any(Date), details: { valid: 9 } });
  });

  it('fails a step that called fail, unless it then recovers and completes', async () => {
    const parseSheet = defineStep({
      id: 'sheet.rows.parse',
      version: '1.0.0',
      async execute(recovers: boolean, own) {
        await own.fail('Not a sheet', { line: 4 });
        if (recovers) await own.complete({ recovered: true });
        return 'parsed';
      },
    });
    const context = createTestContext();
    const failure = { message: 'Not a sheet', context: { line: 4 } };
    await expect(executeStep(parseSheet, false, { context })).rejects.toMatchObject(failure);
    expect(context.executionMetadata).toMatchObject({ status: 'failed', succeeded: false });
    expect(await executeStep(parseSheet, true)).toBe('parsed');
  });

  it('keeps the newest thousand entries', () => {
    const context = createTestContext();
    for (let index = 0; index <= 1000; index++) context.addHistoryEntry('custom', { index });
    expect([context.history.length, context.history[0]!.details]).toEqual([1000, { index: 1 }]);
  });
});
