// Stores a task in every state, as this release writes it: npm run build:js && npx jiti test/formats/make-fixture.ts
// Run it once for each new format. The fixture of a released format is never made again.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { FORMAT } from '../../libs/core/format.js';
import { TaskreelClient } from '../../libs/client/index.js';
import { startStack } from '../support/stack.js';
import { fixturePath, save, tasks, type StoredData } from './stored-data.js';

if (existsSync(fixturePath(FORMAT))) throw new Error(`Format ${FORMAT} already has its fixture.`);

const stack = await startStack({ tasks, env: { FIXTURE_ERA: 'then' }, settings: { leaseMs: 2000, parkAfterMs: 10 } });
const client = new TaskreelClient({ baseUrl: stack.url, token: () => stack.token() });
const ids: Record<string, string> = {};
for (const on of ['nothing', 'failure', 'question', 'signal', 'callback', 'step', 'child', 'timer']) {
  const attachments = [new File(['Ein Anhang'], 'Übersicht.txt', { type: 'text/plain' })];
  const request = { taskType: 'held', input: { on, line: on }, conversationId: `about ${on}`, attachments };
  ids[on] = (await client.createTask(request)).taskId;
}
ids.queued = await stack.create('held', { on: 'nothing', line: 'question', unused: 'u'.repeat(50_000) });

for (const on of ['nothing', 'failure']) await stack.events(ids[on]!);
await stack.events(ids.step!, ({ payload }) => 'name' in payload && payload.name === 'after');
for (const on of ['question', 'signal', 'callback', 'child', 'timer']) {
  while (!(await client.getTask(ids[on]!)).waitingOn.some(({ kind }) => kind === on)) await sleep(50);
}
// Time for the child to start, and for each task to park.
await sleep(3000);
const seen: StoredData['tasks'] = {};
for (const [name, taskId] of Object.entries(ids)) {
  seen[name] = { taskId, events: (await stack.request(`/tasks/${taskId}/events`)).body.events };
}
await Promise.all([...stack.workers, ...stack.orchestrators].map((service) => service.kill()));
await stack.broker.kill();
save(FORMAT, stack.broker.dataDir, seen);
await stack.stop();
