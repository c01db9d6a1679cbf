import { execFileSync } from 'node:child_process';
import { freePort } from '../../support/free-port.js';
import { Http } from '../http.js';
import { inBench } from '../paths.js';
import type { Setup, StreamSystem } from './system.js';

async function startPair({ group }: Setup, program: string, flags: string[]): Promise<{ producer: Http; relay: Http }> {
  const port = String(await freePort());
  const unlimited = ['--client-output-buffer-limit', 'pubsub 0 0 0'];
  group.start('redis', 'redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', '', ...unlimited, ...flags]);
  await group.until('Redis', async () =>
    execFileSync('redis-cli', ['-h', '127.0.0.1', '-p', port, 'ping'], { stdio: 'pipe' }),
  );
  const pair = { producer: new Http(await freePort()), relay: new Http(await freePort()) };
  for (const [name, http] of Object.entries(pair)) {
    group.start(name, process.execPath, [
      inBench(`dist/${program}.js`),
      String(http.port),
      `redis://127.0.0.1:${port}`,
    ]);
  }
  await group.until('the services', () => Promise.all([pair.producer.json('/'), pair.relay.json('/')]), 100);
  return pair;
}

export async function startResumableStream(setup: Setup): Promise<StreamSystem> {
  const { producer, relay } = await startPair(setup, 'resumable-service', []);
  let created = 0;
  return {
    async stream(spec, onToken) {
      const id = created++;
      await producer.json(`/create/${id}`, spec);
      // It keeps nothing of a finished stream, so writing begins only once the reader is there.
      await new Promise<void>((resolve, reject) => {
        const onOpen = (): void => void producer.json(`/begin/${id}`).catch(reject);
        relay.follow(`/events/${id}`, spec.tokens, { onToken, onOpen }).then(resolve, reject);
      });
    },
  };
}

export async function startRedisStreams(setup: Setup): Promise<StreamSystem> {
  const { producer, relay } = await startPair(setup, 'redis-streams-service', [
    '--appendonly',
    'yes',
    '--appendfsync',
    'everysec',
    '--auto-aof-rewrite-percentage',
    '0',
  ]);
  let created = 0;
  return {
    async stream(spec, onToken) {
      const id = created++;
      await producer.json(`/create/${id}`, spec);
      await relay.follow(`/events/${id}`, spec.tokens, { onToken });
    },
  };
}
