import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { findNatsServer } from '../../cli/broker/binary.js';
import { TaskreelClient } from '../../libs/client/index.js';
import { ROOT } from '../support/checkout.js';
import { freePort } from '../support/free-port.js';
import { operatorFolder } from '../support/nats-operator.js';
import { startStack } from '../support/stack.js';
import { tempFolder } from '../support/temp-folder.js';
import { runCli, TestProcess } from '../support/test-process.js';

async function startNode(args: string[], env: NodeJS.ProcessEnv = {}) {
  const port = await freePort();
  const program = [await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined)];
  const flags = [...args, '--addr', '127.0.0.1', '--port', String(port), '--store_dir', tempFolder()];
  const node = new TestProcess(flags, { program, env });
  onTestFinished(() => node.kill());
  await node.waitForLog('Server is ready');
  return Object.assign(node, { port });
}

it('carries on through the loss of a node of the three in deploy/nats/cluster.conf', async () => {
  const routePorts = [await freePort(), await freePort(), await freePort()];
  const nodes = await Promise.all(
    routePorts.map((port, index) =>
      startNode(['--config', join(ROOT, 'deploy/nats/cluster.conf')], {
        NODE_NAME: `"nats-${index}"`,
        CLIENT_PASSWORD: '"1e5-client"',
        ROUTE_PASSWORD: '"2-route"',
        ROUTE_LISTEN: `"127.0.0.1:${port}"`,
        ROUTES: JSON.stringify(routePorts.map((other) => `nats://route:2-route@127.0.0.1:${other}`)),
      }),
    ),
  );
  const natsUrl = nodes.map(({ port }) => `nats://taskreel:1e5-client@127.0.0.1:${port}`).join(',');
  const stack = await startStack({ settings: { natsUrl, replicas: 3, leaseMs: 2000 }, retention: 1 });
  onTestFinished(() => stack.stop());
  const client = new TaskreelClient({ baseUrl: stack.url, token: await stack.token(), maxAttempts: 30 });

  const text = 'A node is lost while this sentence is still being streamed to its reader.';
  const taskId = await stack.create('digest', { text, wordDelayMs: 200 });
  await stack.events(taskId, 'TASK_OUTPUT');
  await nodes[0]!.kill();

  let view;
  for await (view of client.watch(taskId));
  expect([view?.status, view?.text.digest]).toEqual(['COMPLETED', `## Text\n${text}\n\n`]);
  const next = await client.createTask({ taskType: 'greet' });
  expect(await client.awaitResult(next.taskId)).toEqual({ greeting: 'Hello, world!' });
});

it('connects with a token and a client certificate, over TLS from a private authority', async () => {
  const cwd = tempFolder();
  const [cert, key] = [join(cwd, 'cert.pem'), join(cwd, 'key.pem')];
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '1', '-keyout', key, '-out', cert];
  execFileSync('openssl', [...request, ...subject], { stdio: 'ignore' });
  const node = await startNode([
    '--jetstream',
    '--auth',
    'sesame',
    '--tlsverify',
    '--tlscert',
    cert,
    '--tlskey',
    key,
    '--tlscacert',
    cert,
  ]);

  const natsUrl = `tls://sesame@127.0.0.1:${node.port}`;
  const stack = await startStack({ settings: { natsUrl, natsTlsCa: cert, natsTlsCert: cert, natsTlsKey: key } });
  onTestFinished(() => stack.stop());
  expect(await stack.run('greet')).toEqual({ greeting: 'Hello, world!' });
});

it('connects with a credentials file saved on Windows, and is refused without it', async () => {
  const folder = operatorFolder({ streams: -1, consumer: -1, disk_storage: -1 });
  const node = await startNode(['--jetstream', '--config', join(folder, 'nats.conf')]);

  const natsUrl = `127.0.0.1:${node.port}`;
  expect((await runCli(['retention', '--nats-url', natsUrl])).stderr).toContain('refused the credentials');
  const stack = await startStack({ settings: { natsUrl, natsCreds: join(folder, 'user.creds') } });
  onTestFinished(() => stack.stop());
  expect(await stack.run('greet')).toEqual({ greeting: 'Hello, world!' });
});
