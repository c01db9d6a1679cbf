import { isDeepStrictEqual as same } from 'node:util';
import type { History, LoggedCommit, SeenEvent, TrailLine } from './history.js';

// Nothing here comes from the product: the checker knows only the stored format and what each task should do.

export const isTerminal = ({ type }: SeenEvent) => /^TASK_(COMPLETED|FAILED|CANCELLED)$/.test(type);
const range = (size: number) => Array.from({ length: size }, (_, index) => index);

/**
 * The violations, and counts of what is allowed. In each of the `cutOffRuns` a step ran again because its first run
 * was not recorded. In each of the `staleRuns` a finished step ran again, under a claim that had been lost.
 */
export function check(histories: History[]) {
  const pids = new Map<string, number>();
  for (const { mark, entries } of histories.flatMap(({ log }) => log)) {
    for (const { value } of entries) {
      const pid = /^"(\d+):/.exec(value ?? '')?.[1];
      if (pid && mark?.worker) pids.set(mark.worker, Number(pid));
    }
  }
  const counts = { events: 0, takeovers: 0, resets: 0, cutOffRuns: 0, staleRuns: 0 };
  const violations = histories.flatMap((history) => {
    const logged = history.log.flatMap((commit) => commit.events);
    const events = logged.slice(0, logged.findIndex(isTerminal) + 1 || undefined);
    counts.events += events.length;
    counts.resets += events.filter(({ type }) => type === 'TASK_OUTPUT_RESET').length;
    counts.takeovers += claimsIn(history.log).filter(({ takenOver }) => takenOver).length;
    return [
      ...history.errors,
      ...ending(history, logged),
      ...views(history, events),
      ...fence(history),
      ...(history.kind === 'agent'
        ? turn(history, events)
        : [...steps(history, pids, counts), ...outcome(history, events)]),
    ].map((violation) => `${history.kind} ${history.taskId}: ${violation}`);
  });
  return { violations, counts };
}

function* ending({ kind, status }: History, logged: SeenEvent[]) {
  const ends = logged.filter(isTerminal);
  const expected = kind === 'cancelled' ? 'CANCELLED' : 'COMPLETED';
  if (ends.length === 0) return yield 'lost or stuck: no terminal event';
  if (ends.length > 1) yield 'a second terminal event';
  if (ends[0]!.type !== `TASK_${expected}`) yield `ended with ${JSON.stringify(ends[0])}`;
  else if (status !== expected) yield `its record says ${status}`;
  if (logged.filter(({ type }) => type === 'TASK_STARTED').length > 1) yield 'started twice';
}

function* views(history: History, events: SeenEvent[]) {
  for (const { client, after, events: seen } of history.views) {
    const due = events.slice(events.findIndex(({ eventId }) => eventId === after) + 1);
    const at = range(Math.max(due.length, seen.length)).find((index) => !same(due[index], seen[index]));
    if (at !== undefined)
      yield `${client} saw ${JSON.stringify(seen[at])} where the log has ${JSON.stringify(due[at])}`;
  }
}

function* fence({ log }: History) {
  const past = new Set<string | undefined>();
  let standing: LoggedCommit['mark'];
  for (const { mark, sequence } of log) {
    if (!mark) continue;
    if (standing?.phase === 'ended') yield `commit ${sequence} follows the end`;
    if (standing?.claim && standing.claim !== mark.claim) past.add(standing.claim);
    if (past.has(mark.claim)) yield `commit ${sequence} is by a claim that was over`;
    standing = mark;
  }
}

interface Claim {
  id: string;
  worker: string;
  /** Of its first commit. */
  sequence: number;
  at: number;
  takenOver: boolean;
}

function claimsIn(log: LoggedCommit[]): Claim[] {
  const claims: Claim[] = [];
  let standing: Claim | undefined;
  for (const { mark, sequence, at } of log) {
    if (!mark || (standing && standing.id === mark.claim)) continue;
    if (standing && mark.claim) standing.takenOver = true;
    standing = mark.claim ? { id: mark.claim, worker: mark.worker!, sequence, at, takenOver: false } : undefined;
    if (standing) claims.push(standing);
  }
  return claims;
}

/**
 * The claim under which a line was written: the last that its process made before it called the handler. A worker that
 * finished no step anywhere has no known pid, and can only be a process that is not known as another.
 */
function claimOf({ pid, since }: TrailLine, claims: Claim[], pids: Map<string, number>): Claim | undefined {
  const known = [...pids.values()].includes(pid);
  return claims.findLast(({ worker, at }) => at <= since && pids.get(worker) === (known ? pid : undefined));
}

function* steps({ log, trail, kind }: History, pids: Map<string, number>, counts: Record<string, number>) {
  const finishes = log.flatMap(({ entries, sequence }) =>
    entries.filter((entry) => entry.kind === 'finish').map((entry) => ({ ...entry, sequence })),
  );
  if (new Set(finishes.map(({ id }) => id)).size < finishes.length) yield 'an operation finished twice';

  const claims = claimsIn(log);
  const given = new Map<string, string>();
  const begun = new Set<string>();
  const lastRunBegun = new Set<string>();
  for (const line of trail) {
    const { step, what, value, pid, since } = line;
    const result = trail.find((it) => it.step === step && it.what === 'got')?.value;
    const finish = finishes.find((entry) => entry.value === JSON.stringify(result ?? value));
    if (what === 'got') {
      if (result !== value) yield `${step} gave two results`;
      else if (!finish && step !== 'child') yield `${step} gave a result that is not in the log`;
      given.set(step, value);
      continue;
    }
    const claim = claimOf(line, claims, pids);
    const finisher = finish && claims.findLast(({ sequence }) => sequence <= finish.sequence);
    // Only a claim that was taken over before the finish has not been told of it.
    const lost = claim?.takenOver && finisher && claim.sequence < finisher.sequence;
    const repeats = trail
      .slice(0, trail.indexOf(line))
      .some((it) => it.step === step && it.pid === pid && it.since === since);
    if ((lastRunBegun.has(step) || given.has(step)) && (!lost || (repeats && kind !== 'retrying'))) {
      yield `${step} ran again after it had finished`;
    } else if (given.has(step)) counts.staleRuns!++;
    else if (begun.has(step) && kind !== 'retrying') counts.cutOffRuns!++;
    begun.add(step);
    if (value === result) lastRunBegun.add(step);
  }
}

function* turn({ accepted, trail }: History, events: SeenEvent[]) {
  const refunds = trail.filter(({ what }) => what === 'acted').length;
  if (refunds > 1 || refunds > accepted.length) yield `${refunds} refunds were made on ${accepted.length} approvals`;
  const end = events.at(-1);
  if (end?.type !== 'TASK_COMPLETED') return;
  const { said, results } = JSON.parse(end.payload.result.text);
  if (accepted.length !== 1) yield 'not exactly one answer was accepted';
  if (!same(said, ['hello', 'refund'])) yield `its model was told the history ${said}`;
  const isTrue = results[1] === 'refunded' ? refunds === 1 : /outcome is unknown/.test(results[1]);
  if (results[0] !== 'found' || !isTrue) yield `after ${refunds} refunds its model was told ${results}`;
}

function* outcome({ kind, size, taskId, accepted, trail, log }: History, events: SeenEvent[]) {
  const end = events.at(-1);
  if (end?.type !== 'TASK_COMPLETED') return;
  const got = (name: string) => trail.find(({ step, what }) => step === name && what === 'got')?.value;
  const expected = {
    streaming: got('speak'),
    retrying: got('speak'),
    mapping: range(size).map((item) => item * 2),
    sleeping: size,
    throttled: got('call'),
    releasing: size,
    approving: accepted[0],
    signalled: ['one', 'two'],
    continuing: range(size),
    parent: got('child'),
    child: taskId,
  }[kind as string];
  if (!same(end.payload.result, expected)) yield `its result is ${JSON.stringify(end.payload.result)}, not ${expected}`;
  if (!got(kind === 'child' ? 'work' : 'last')) yield 'completed without its last step';

  if (kind === 'approving') {
    const announced = log.flatMap((commit) => commit.events).filter(({ type }) => type === 'TASK_ACTION_ACCEPTED');
    const asked = events.filter(({ type }) => type === 'TASK_SUSPENDED');
    if (asked.length !== 1) yield `asked ${asked.length} times`;
    if (accepted.length !== 1 || announced.length !== 1) yield 'not exactly one answer was accepted';
  }
  if (kind === 'streaming' || kind === 'retrying') {
    let shown: SeenEvent[] = [];
    for (const event of events) {
      if (event.type === 'TASK_OUTPUT') shown.push(event);
      if (event.type !== 'TASK_OUTPUT_RESET') continue;
      shown = shown.filter(({ payload }) => payload.outputId !== event.payload.outputId);
    }
    const text = shown.map(({ payload }) => payload.text).join('');
    const spoken = range(size).map((index) => `${expected}/${index} `);
    if (text !== spoken.join('')) yield `its text is not that of the attempt that succeeded: ${text}`;
  }
}
