import { expect, it } from 'vitest';
import { missedBites } from './bites.js';
import { check } from './checker.js';
import type { History } from './history.js';
import { DISK_FAULTS, NODE_FAULTS, SERVICE_FAULTS } from './faults.js';
import { planFaults } from './plan.js';
import { trend } from './soak.js';

const claim = (name: string, worker = name) => ({ phase: 'claimed', claim: name, worker });
const finish = (id: string, value: string) => ({ kind: 'finish', id, value: JSON.stringify(value) });
const output = (text: string) => ['TASK_OUTPUT', { outputId: '2', text }];
/** Commit n is made at time n, and a handler is called at the time of its claim. */
const line = (step: string, what: 'ran' | 'got', value: string, pid = parseInt(value), since = pid) =>
  ({ taskId: 't', step, what, value, pid, since, at: 0 }) as const;

/** Worker a (pid 1) dies in the middle of a streaming step, and worker b (pid 2) finishes the task. */
function takenOver(): History {
  const commits: any[] = [
    [claim('a'), [finish('1', '1:f')], [['TASK_STARTED', {}], output('1:s/0 ')]],
    [claim('b'), [], [['TASK_OUTPUT_RESET', { outputId: '2' }]]],
    [claim('b'), [finish('2', '2:s'), finish('3', '2:l')], [output('2:s/0 ')]],
    [{ phase: 'ended' }, [], [['TASK_COMPLETED', { result: '2:s' }]]],
  ];
  const log = commits.map(([mark, entries, events], index) => ({
    sequence: index + 1,
    at: index + 1,
    mark,
    entries,
    events: events.map(([type, payload], at) => ({ eventId: `${index + 1}-${at}`, type, payload })),
  }));
  const events = log.flatMap((commit) => commit.events);
  const views = [
    { client: 'sse', events: structuredClone(events) },
    { client: 'polling', after: '1-1', events: structuredClone(events.slice(2)) },
  ];
  const trail = [
    ...[line('first', 'ran', '1:f'), line('first', 'got', '1:f'), line('speak', 'ran', '1:s')],
    ...[line('first', 'got', '1:f', 2), line('speak', 'ran', '2:s'), line('speak', 'got', '2:s')],
    ...[line('last', 'ran', '2:l'), line('last', 'got', '2:l')],
  ];
  return { taskId: 't', kind: 'streaming', size: 1, status: 'COMPLETED', accepted: [], errors: [], log, views, trail };
}

/** Before the end, the task parks and `worker` claims it at time 3.5, with every step finished. */
function claimAgain({ log }: History, worker: string) {
  const marks = [{ phase: 'parked' }, claim('c', worker)];
  log.splice(3, 0, ...marks.map((mark, at) => ({ sequence: 3.4 + at / 10, at: 3.5, mark, entries: [], events: [] })));
}

it('passes a sound history, and counts a step begun under a lost claim without failing it', () => {
  const history = takenOver();
  history.trail.push(line('last', 'ran', '1:z'));
  expect(check([history])).toEqual({
    violations: [],
    counts: { events: 5, takeovers: 1, resets: 1, cutOffRuns: 1, staleRuns: 1 },
  });
});

it.each<[string, (history: History) => unknown, string]>([
  ['a lost task', (h) => (h.log = []), 'lost or stuck'],
  ['a stuck task', (h) => h.log.pop(), 'lost or stuck'],
  ['a second ending', (h) => h.log.push({ ...h.log[3]!, sequence: 5 }), 'a second terminal event'],
  ['a failure', (h) => (h.log[3]!.events[0]!.type = 'TASK_FAILED'), 'ended with'],
  ['an ignored cancellation', (h) => (h.kind = 'cancelled'), 'ended with'],
  ['a record left behind', (h) => (h.status = 'RUNNING'), 'its record says RUNNING'],
  ['a missing event', (h) => h.views[0]!.events.splice(1, 1), 'sse saw'],
  ['a repeated event', (h) => h.views[1]!.events.unshift(h.views[0]!.events[1]!), 'polling saw'],
  ['events out of order', (h) => h.views[1]!.events.reverse(), 'polling saw'],
  ['an event after the end', (h) => h.views[0]!.events.push(h.views[0]!.events[1]!), 'sse saw'],
  ['an altered event', (h) => (h.views[0]!.events[1]!.payload.text = '?'), 'sse saw'],
  ['a broken fence', (h) => (h.log[2]!.mark = claim('a')), 'a claim that was over'],
  ['a missing reset', (h) => (h.log[1]!.events = []), 'its text is not'],
  ['a finished step run by the heir', (h) => h.trail.push(line('first', 'ran', '2:x')), 'first ran again'],
  ['a finished step run by its own worker', (h) => h.trail.push(line('first', 'ran', '1:x')), 'first ran again'],
  [
    'a finished step run under a new claim of a worker that had lost one',
    (h) => (claimAgain(h, 'a'), h.trail.push(line('last', 'ran', '1:x', 1, 3.5))),
    'last ran again',
  ],
  [
    'a finished step run by the heir of a worker with no known pid',
    (h) => ((h.log[0]!.entries = []), h.trail.push(line('last', 'ran', '2:x'))),
    'last ran again',
  ],
  [
    'a finished step run by a new worker with no known pid',
    (h) => ((h.log[0]!.entries = []), claimAgain(h, 'c'), h.trail.push(line('last', 'ran', '3:x', 3, 3.5))),
    'last ran again',
  ],
  [
    'a finished step run before any handler was given its result',
    (h) => (claimAgain(h, 'b'), h.trail.splice(-1, 0, line('last', 'ran', '2:x', 2, 3.5))),
    'last ran again',
  ],
  ['a step run twice under a lost claim', (h) => h.trail.push(line('speak', 'ran', '1:x')), 'speak ran again'],
  ['two results of a step', (h) => h.trail.push(line('last', 'got', '1:x')), 'last gave two results'],
  ['a lost checkpoint', (h) => (h.log[0]!.entries = []), 'not in the log'],
  ['a second checkpoint', (h) => h.log[1]!.entries.push(finish('1', '2:x')), 'finished twice'],
  ['a wrong result', (h) => (h.log[3]!.events[0]!.payload.result = '1:s'), 'its result is'],
  ['two winning answers', (h) => Object.assign(h, { kind: 'approving', accepted: ['yes', 'no'] }), 'one answer'],
  ['a second child', (h) => h.trail.push(line('child', 'got', 'x'), line('child', 'got', 'y')), 'child gave two'],
])('catches %s', (_, doctor, violation) => {
  const history = takenOver();
  doctor(history);
  expect(check([history]).violations).toContainEqual(expect.stringContaining(violation));
});

const FAULTS = { ...SERVICE_FAULTS, ...NODE_FAULTS, ...DISK_FAULTS };

it('fails a run whose faults did not bite', () => {
  const faults = Object.keys(FAULTS);
  const ofServices = { takeovers: 1, cutOffRuns: 1, resumedStreams: 1, reconnections: 1 };
  const bites = { ...ofServices, elections: 1, routesLost: 1, diskErrors: 1, unsyncedBytesLost: 1 };
  expect(missedBites(faults, bites)).toEqual([]);
  for (const name of Object.keys(bites)) {
    expect(missedBites(faults, { ...bites, [name]: 0 })).toEqual([expect.stringContaining(name)]);
  }
  expect(missedBites(['links to NATS cut'], { reconnections: 1 })).toEqual([]);
});

it('tells a leak from bursts, and does not pass a process that stopped reporting', () => {
  const isFlat = (heapMiB: (at: number) => number, length = 100) => {
    const samples = Array.from({ length }, (_, at) => ({ at, heapMiB: heapMiB(at) }));
    return trend(samples, 0, 100)[0]!.flat;
  };
  expect([isFlat((at) => (at % 2 ? 30 : 30 + at)), isFlat((at) => 30 + at), isFlat(() => 30, 60)]).toEqual([
    true,
    false,
    false,
  ]);
});

it('plans the same faults for a seed, and every kind in the first round', () => {
  const kinds = Object.keys(FAULTS);
  const names = (seed: number) => planFaults(seed, FAULTS, kinds.length, 0).map(({ name }) => name);
  expect(names(1)).toEqual(names(1));
  expect(names(1)).not.toEqual(names(2));
  expect(names(1).sort()).toEqual(kinds.sort());
});

it.each<[string, number, object, string?]>([
  ['one refund', 1, {}],
  ['a refund that was cut off', 0, { results: ['found', 'its outcome is unknown'] }],
  ['two refunds', 2, {}, '2 refunds were made on 1 approvals'],
  ['a refund that was reported and not made', 0, {}, 'after 0 refunds'],
  ['a lost history', 1, { said: ['refund'] }, 'told the history'],
])("judges an agent's turn with %s", (_name, refunds, told, violation) => {
  const history: History = { ...takenOver(), kind: 'agent', views: [], accepted: ['approve'] };
  history.trail = Array(refunds).fill({ ...line('refund', 'ran', '1:r'), what: 'acted' });
  const text = JSON.stringify({ said: ['hello', 'refund'], results: ['found', 'refunded'], ...told });
  history.log[3]!.events[0]!.payload = { result: { text } };
  expect(check([history]).violations[0]).toEqual(violation && expect.stringContaining(violation));
});
