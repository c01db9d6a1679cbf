import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { apiAt, JWT_SECRET, type Api } from '../../support/api.js';
import { startTestBroker } from '../../support/broker.js';
import { freePort } from '../../support/free-port.js';
import { buildRelease } from '../../support/released-build.js';
import { ServiceProcess } from '../../support/service-process.js';
import { asVariables } from '../../support/stack.js';

// Services of the released build, and of this one. Importing this makes the test file build the release first.

export type Era = 'then' | 'now';

export interface Place {
  url: string;
  replicas?: number;
}

export let release: ReturnType<typeof buildRelease>;
beforeAll(() => void (release = buildRelease()));
afterAll(() => release?.remove());

export async function newBroker() {
  const broker = await startTestBroker();
  onTestFinished(() => broker.stop());
  return broker;
}

export async function launch(era: Era, command: string, { url: natsUrl, replicas }: Place, more?: NodeJS.ProcessEnv) {
  const port = await freePort();
  const settings = { natsUrl, replicas, jwtSecret: JWT_SECRET, [command === 'gateway' ? 'port' : 'healthPort']: port };
  const env = { ...asVariables({ ...settings, leaseMs: 2000, parkAfterMs: 10 }), FIXTURE_ERA: era, ...more };
  const tasks =
    era === 'then'
      ? join(release.folder, 'test/formats/tasks.ts')
      : fileURLToPath(new URL('../../formats/tasks.ts', import.meta.url));
  const options = { env, program: era === 'then' ? release.program : undefined };
  const service = new ServiceProcess(
    command === 'worker' ? [command, tasks] : [command],
    options,
    `http://127.0.0.1:${port}`,
  );
  onTestFinished(() => service.kill());
  return service;
}

export async function launchAll(era: Era, place: Place) {
  const services = [];
  for (const command of ['gateway', 'orchestrator', 'worker']) services.push(await launch(era, command, place));
  await Promise.all(services.map((service) => service.ready()));
  return { ...apiAt(services[0]!.url), services };
}

export const waitOf = async (api: Api, taskId: string) => (await api.request(`/tasks/${taskId}`)).body.waitingOn.at(-1);
