import { defineFlow, defineStep, FlowError, registerStep } from 'taskreel/flows';
import type { FlowDefinition, StepContext, StepDefinition } from 'taskreel/flows';
import { z } from 'zod';

export const samples: ReturnType<typeof defineFlow>[] = [];
const gates = new Map<string, { opened: Promise<void>; open(): void }>();

/** Where a test and the steps of one run meet. */
export function gate(executionId: string, name: string) {
  const key = `${executionId} ${name}`;
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  if (!gates.has(key)) gates.set(key, { opened, open });
  return gates.get(key)!;
}

export const step = (
  name: string,
  execute: (input: any, context: StepContext) => any,
  more: Partial<StepDefinition> = {},
) => defineStep({ id: `sample.step.${name}`, version: '1.0.0', execute, ...more });

function flow(id: string, definition: Partial<FlowDefinition<any, any>>) {
  const defined = defineFlow({ id: `sample.${id}`, version: '1.0.0', ...definition } as FlowDefinition);
  samples.push(defined);
  return defined;
}

const quickly = { initialIntervalSeconds: 0.001 };
const double = step('double', ({ n }) => ({ n: n * 2 }));
const increment = step('increment', ({ n }) => ({ n: n + 1 }));
const broken = step('broken', () => Promise.reject(new Error('Out of order')), {
  outputSchema: { type: 'object', properties: { n: { type: 'number', default: 50 } }, required: ['n'] },
});
registerStep(increment);

export const sequence = flow('sequence', {
  inputSchema: { type: 'object', properties: { n: { type: 'number', default: 3 } } },
  outputSchema: z.object({ n: z.number().max(100) }),
  steps: [double, 'sample.step.increment', { id: 'again', step: double }],
});

const meet = step('meet', async ({ me, other }, { info }) => {
  gate(info.executionId, me).open();
  await gate(info.executionId, other).opened;
  return me;
});

/** Ends only if `left` and `right` run at the same time. */
export const diamond = flow('diamond', {
  nodes: [
    { id: 'join', step: step('echo', (input) => input), dependsOn: ['left', 'right'] },
    { id: 'left', step: meet, dependsOn: [double.id], input: () => ({ me: 'left', other: 'right' }) },
    { id: 'right', step: meet, dependsOn: [double.id], input: () => ({ me: 'right', other: 'left' }) },
    double,
    { id: 'never', step: broken, dependsOn: [double.id], when: ({ outputs }) => 'left' in outputs },
  ],
  output: ({ input, outputs, outputOf }) => ({ input, doubled: outputOf(double), ...outputs, [double.id]: undefined }),
});

const hang = step('hang', (_, { info, signal }) => {
  signal.addEventListener('abort', gate(info.executionId, 'aborted').open);
  gate(info.executionId, 'hanging').open();
  return new Promise(() => {});
});
const failLater = step('faillater', async (_, { info }) => {
  await gate(info.executionId, 'hanging').opened;
  throw new FlowError('Declined', { errorType: 'PAYMENT', nonRetryable: true, context: { card: 4242 } });
});
export const failingBranch = flow('failing-branch', { nodes: [hang, failLater] });
export const hanging = flow('hanging', { steps: [hang], errorHandling: { recoveryStrategy: 'skip-failed-step' } });
export const timingOut = flow('timing-out', {
  steps: [step('slow', () => new Promise(() => {}), { timeoutSeconds: 0.05 })],
});

/** Throws the errors of its input in turn, then says how many attempts it took. */
const flaky = step('flaky', ({ errors }, { info: { attemptNumber } }) => {
  const error = errors[attemptNumber - 1];
  if (error?.code) throw new TypeError('fetch failed', { cause: Object.assign(new Error(), error) });
  if (error) throw new FlowError(`Attempt ${attemptNumber}`, error);
  return attemptNumber;
});
export const retrying = flow('retrying', {
  steps: [flaky],
  errorHandling: {
    recoveryStrategy: 'retry-with-backoff',
    retryableErrors: ['NETWORK', 'ECONNRESET'],
    retryConfig: quickly,
  },
});

const around = (node: object = {}) => [double, { step: broken, ...node }, increment];
export const skipping = flow('skipping', { steps: around(), errorHandling: { recoveryStrategy: 'skip-failed-step' } });
export const schemaDefaults = flow('schema-defaults', { steps: around({ recoveryStrategy: 'use-default-values' }) });
export const nodeDefaults = flow('node-defaults', {
  steps: around({ defaultOutput: { n: 70 } }),
  errorHandling: { recoveryStrategy: 'use-default-values' },
});
export const noDefaults = flow('no-defaults', {
  steps: [flaky],
  errorHandling: { recoveryStrategy: 'use-default-values' },
});
export const custom = flow('custom', {
  steps: around(),
  errorHandling: {
    recoveryStrategy: 'custom',
    recover(error, { input }: any) {
      if (input.n < 0) throw new FlowError(`No cure for "${error.message}"`, { errorType: 'INCURABLE' });
      return { n: input.n * 100 };
    },
  },
});

const ticket = step('ticket', (_, { getService }) => getService<{ next(): number }>('tickets').next());
let tickets = 0;
const remembering = step(
  'remember',
  async (_, context) => {
    const number = await context.executeStep(ticket, null);
    if (context.info.attemptNumber === 1) {
      await context.updateState({ number, key: context.idempotencyKey, at: new Date(7), rows: 1 });
      await context.createCheckpoint({ phase: 'read' });
      await context.setState('rows', 2);
      throw new Error('Once more');
    }
    const rowsFound = await context.getState('rows');
    const [checkpoint] = await context.getAllCheckpoints();
    await context.restoreFromCheckpoint(checkpoint!.id);
    const state: any = await context.getStateObject();
    const same = state.number === number && state.key === context.idempotencyKey;
    return { rowsFound, rowsRestored: state.rows, at: state.at.getTime(), same, ...checkpoint!.metadata };
  },
  { retryConfig: quickly },
);
export const stateful = flow('stateful', {
  services: { tickets: { next: () => ++tickets } },
  steps: [remembering, step('look', async (input, context) => ({ ...input, next: await context.getStateObject() }))],
});

const notes = {
  id: 'order.note',
  payloadSchema: { type: 'object', properties: { text: { type: 'string' } }, required: ['text'] },
  async handler({ text }: any, context: any) {
    if (text === 'stop') throw new FlowError('Stopped by a note', { errorType: 'STOPPED' });
    await context.setState('notes', [...((await context.getState('notes')) ?? []), text]);
    return true;
  },
};
export const signalled = flow('signalled', {
  signals: [notes, { id: 'order.approve' }],
  steps: [
    double,
    { step: step('notes', (_, context) => context.getState('notes')), waitFor: 'order.approve' },
    { step: broken, when: ({ state }) => state.notes === undefined },
  ],
});

export const watching = flow('watching', {
  signals: [notes],
  steps: [
    step('watch', async (_, context) => {
      gate(context.info.executionId, 'watching').open();
      while (!(await context.getState('notes'))) await new Promise((resolve) => setTimeout(resolve, 10));
      return context.getState('notes');
    }),
  ],
});

export const streaming = flow('streaming', {
  steps: [
    step('talk', async (_, { write }) => {
      for (const word of ['Grüße ', '👋']) await write(word);
      await write({ page: 3 }, { name: 'sources' });
    }),
  ],
});

const stutter = step(
  'stutter',
  async (_, { write, info }) => {
    await write(`take ${info.attemptNumber}`, { name: 'text' });
    if (info.attemptNumber === 1) throw new Error('Cut off');
  },
  { retryConfig: quickly },
);
const giveUp = step('giveup', async (_, { write }) => {
  await write(' and never mind', { name: 'text' });
  throw new Error('Cut off');
});
export const stuttering = flow('stuttering', {
  steps: [
    step('announce', (_, { write }) => write('Scene, ', { name: 'text' })),
    stutter,
    { step: giveUp, recoveryStrategy: 'skip-failed-step' },
  ],
});

export const sharing = flow('sharing', {
  shareState: true,
  steps: [
    step('remember', (_, context) => context.setState('n', 5)),
    step('recall', (_, context) => context.getState('n')),
  ],
});
