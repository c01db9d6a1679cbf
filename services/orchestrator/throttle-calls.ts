import { callAddress, type ResultInput } from '../../libs/core/index.js';
import { appendInput, wakeForInput } from '../../libs/lifecycle/index.js';
import type { HeldEntry, HeldStep, Store } from '../../libs/store/index.js';
import type { HeldLine } from './held-lines.js';

/** A step is called this long before there is room, which is about what it takes to wake. */
const CALL_AHEAD_MS = 300;

/**
 * Calls the steps at the front of a throttle's line, as many as will find room. A call grants nothing: the step books
 * for itself when it runs, so no late or repeated call can pass the limit.
 */
export async function callSteps(store: Store, line: HeldLine, { demand }: HeldStep): Promise<HeldEntry[]> {
  if (performance.now() < line.restUntil) return [];
  const book = await store.throttles.read(demand);
  const steps: HeldStep[] = [];
  let waitMs = 0;
  const entries = line.rota.takeWhile(({ value: step }) => {
    if (step.kind !== 'step') return false;
    waitMs = book.earliestAfterCalled(step.demand) - book.now - CALL_AHEAD_MS;
    if (waitMs > 0) return false;
    book.call(step.ticket, step.demand.weight);
    return steps.push(step) > 0;
  });
  // Room can come sooner, when an estimate is corrected or a called step arrives.
  line.restUntil = performance.now() + Math.min(waitMs, demand.perMs / 50, 1000);
  const crowded = line.rota.size > 0;
  if (steps.length === 0 && crowded === book.state.crowded) return entries;

  const tasks = await Promise.all(steps.map(({ task }) => store.tasks.find(task)));
  const alive = steps.filter((_, at) => tasks[at] && !tasks[at].end);
  if (alive.length < steps.length) line.restUntil = 0;
  await store.throttles.change(demand, (current) => {
    current.state.crowded = crowded;
    for (const step of alive) current.call(step.ticket, step.demand.weight);
  });
  await Promise.all(alive.map((step) => call(store, step)));
  return entries;
}

async function call(store: Store, { task, operationId, ticket }: HeldStep): Promise<void> {
  const address = callAddress(operationId, ticket);
  const input: ResultInput = { kind: 'input', type: 'result', id: address, operationId: address, at: Date.now() };
  await wakeForInput(store, task, await appendInput(store, task, { input }));
}
