import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { freePort } from '../test/support/free-port.js';
import { tempFolder } from '../test/support/temp-folder.js';
import { runCli, TestProcess } from '../test/support/test-process.js';
import { checkVariables } from './misspelt-variables.js';

it.each([
  [['worker', 'tasks.ts', '--leese', '3s'], {}, "Unknown option '--leese'; did you mean --lease?"],
  [
    ['retention'],
    { TASKREEL_TASK_RETENSION: '1d' },
    /^TASKREEL_TASK_RETENSION is not a setting; did you mean TASKREEL_TASK_RETENTION\?/,
  ],
  [['worker', 'tasks.ts'], { TASKREEL_LEASE: '10' }, /^TASKREEL_LEASE must be a duration .* not "10"\./],
  [['worker', 'tasks.ts', '--lease', 'soon'], { TASKREEL_LEASE: '1s' }, /^--lease must be a duration .* not "soon"\./],
  [['gateway'], { TASKREEL_JWT_SECRET_FILE: 'absent' }, /^TASKREEL_JWT_SECRET_FILE names absent, which cannot be read/],
  [['retention', '--task-retention', '6M'], {}, '"6M" could mean months or minutes; write 180d or 6m.'],
  [['gateway', '--port', '0'], {}, /--insecure-no-auth/],
  [['gateway', '--hooks', 'hooks.mjs'], {}, /^hooks.mjs exports "ownershipPolicies", which is not a hook/],
  [['dev', '--port', '0', '--host', '0.0.0.0'], {}, /^dev lets anyone in/],
])('refuses %j with %j in one sentence', async (args, env, sentence) => {
  const cwd = tempFolder({ 'hooks.mjs': 'export const ownershipPolicies = {};' });
  const { code, stderr } = await runCli(args, {
    cwd,
    env: { TASKREEL_NATS_URL: `127.0.0.1:${await freePort()}`, ...env },
  });
  expect(stderr).toMatch(sentence);
  expect(stderr.trimEnd().split('\n')).toHaveLength(1);
  expect(code).toBe(2);
});

it('leaves alone the variables that Kubernetes adds, and only warns of one that is far from any setting', () => {
  const links = { TASKREEL_GATEWAY_PORT: 'tcp://10.0.0.1:80', TASKREEL_GATEWAY_SERVICE_HOST: '10.0.0.1' };
  expect(checkVariables({ ...links, TASKREEL_LEASE: '1s', TASKREEL_MY_OWN: 'x' })).toEqual(['TASKREEL_MY_OWN']);
  expect(() => checkVariables({ TASKREEL_LEASE_MS: '1000' })).toThrow('did you mean TASKREEL_LEASE?');
});

it('names a busy port in one sentence', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;

  const { stderr } = await runCli(['dev', '--port', String(port)], { cwd: tempFolder() });
  expect(stderr).toBe(`Port ${port} is already in use; stop what is using it or choose another with --port.\n`);
});

it('waits for a broker that starts later, saying so without its password, and stops at SIGTERM either way', async () => {
  const port = await freePort();
  const start = (args: string[]) => {
    const started = new TestProcess(args, { cwd: tempFolder() });
    onTestFinished(() => started.kill());
    return started;
  };
  const [early, patient] = ['retention', 'orchestrator'].map((name) =>
    start([name, '--nats-url', `nats://me:hunter2@127.0.0.1:${port}`]),
  );
  const [line] = await Promise.all([early!, patient!].map((service) => service.waitForLog(`127.0.0.1:${port}`)));
  expect(JSON.parse(line!)).toMatchObject({ service: 'retention' });
  expect(line).not.toContain('hunter2');
  expect(await early!.terminate()).toBe(0);

  const broker = start(['broker', '--port', String(port)]);
  await patient!.waitForLog('service has started');
  expect(await patient!.terminate()).toBe(0);
  expect(await broker.terminate()).toBe(0);
});
