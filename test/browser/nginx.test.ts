import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { puppetTask, startPuppet } from '../client/puppet.js';
import { clientAt, eventually, view } from '../client/viewer.js';
import { freePort } from '../support/free-port.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';

const prefix = mkdtempSync(join(tmpdir(), 'taskreel-nginx-'));
let stack: LocalStack;
let nginx: ChildProcess;
let url: string;

/** Debian's own nginx.conf with its files moved under the prefix, and the site that a first-time user writes. */
function stockConfig(port: number) {
  const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${prefix}/${name};`,
  );
  const site = `server {
    listen 127.0.0.1:${port};
    location / { proxy_pass ${stack.url}; include /etc/nginx/proxy_params; }
    location /hidden/ { proxy_pass ${stack.url}/; proxy_ignore_headers X-Accel-Buffering; }
  }`;
  return readFileSync('/etc/nginx/nginx.conf', 'utf8')
    .replace(/\/run\/|\/var\/log\/nginx\//g, `${prefix}/`)
    .replace(/^\s*include \/etc\/nginx\/(conf\.d|\w+-enabled)\/.*$/gm, '')
    .replace(/^http \{/m, `http {\n${temp.join('\n')}\n${site}`);
}

beforeAll(async () => {
  stack = await startLocalStack({ tasks: [puppetTask] });
  const port = await freePort();
  url = `http://127.0.0.1:${port}`;
  chmodSync(prefix, 0o755);
  writeFileSync(join(prefix, 'nginx.conf'), stockConfig(port));
  const args = ['-p', prefix, '-c', 'nginx.conf', '-e', 'stderr', '-g', 'daemon off;'];
  nginx = spawn(process.env.NGINX ?? 'nginx', args, {
    stdio: 'inherit',
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
  await once(nginx, 'spawn');
});

afterAll(async () => {
  if (nginx.kill('SIGTERM')) await once(nginx, 'exit');
  await stack.stop();
  rmSync(prefix, { recursive: true, force: true });
});

/** Each token is written only once the one before it has arrived, so any buffering would hold the task for ever. */
async function transportsThatCarried(baseUrl: string, greetingMs: number) {
  await eventually(async () => (await fetch(`${url}/health`)).status).toBe(200);
  const puppet = await startPuppet(stack);
  const viewer = view(clientAt(baseUrl, { timing: { greetingMs } }), puppet.taskId);
  for (const text of ['a', 'ab', 'abc', 'abcd']) {
    puppet.say(text.at(-1)!);
    await eventually(viewer.text).toBe(text);
  }
  puppet.end();
  expect(await viewer.done).toEqual(await stack.events(puppet.taskId));
  return [...new Set(viewer.connections.flatMap(({ transport }) => transport ?? []))];
}

it('streams token by token over SSE through stock nginx, which passes no upgrade', async () => {
  expect(await transportsThatCarried(url, 50_000)).toEqual(['sse']);
});

it('moves to polling when nginx is told to buffer all the same', async () => {
  expect(await transportsThatCarried(`${url}/hidden`, 1000)).toEqual(['polling']);
});
