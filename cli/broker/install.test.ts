import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { tempFolder } from '../../test/support/temp-folder.js';
import { runCli, TestProcess } from '../../test/support/test-process.js';
import { findNatsServer, installedPath, TARGET, versionOf } from './binary.js';
import { chooseSources } from './install-command.js';
import { installNatsServer, type InstallPlan } from './install.js';
import { GO_MODULE, RELEASE_VERSION, releaseArchive } from './release.js';

const NAME = `nats-server-v${RELEASE_VERSION}-linux-amd64`;
const SERVER = `#!/bin/sh\necho nats-server: v${RELEASE_VERSION}\n`;
const TOOLS = execFileSync('sh', ['-c', 'for tool in tar gzip cp; do command -v $tool; done'], { encoding: 'utf8' });

afterEach(() => void vi.unstubAllEnvs());

/** An empty cache, and a PATH with little more than tar. Given a checksum, it has a `go` whose module has that one. */
function machine(goSum?: string) {
  const go = `#!/bin/sh
if [ $1 = mod ]; then echo '{"Dir": "/", "Sum": "${goSum}"}'; else cp "\${0%/go}/built" "$5"; fi`;
  const folder = tempFolder(goSum ? { go, built: SERVER } : {});
  for (const name of readdirSync(folder)) chmodSync(join(folder, name), 0o755);
  for (const tool of TOOLS.trim().split('\n')) symlinkSync(tool, join(folder, tool.split('/').at(-1)!));
  vi.stubEnv('PATH', folder).stubEnv('XDG_CACHE_HOME', join(folder, 'cache')).stubEnv('TASKREEL_NATS_SERVER', '');
}

/** An archive laid out as the makers' are. */
function release(server = SERVER) {
  const folder = tempFolder({ [`${NAME}/nats-server`]: server });
  chmodSync(join(folder, NAME, 'nats-server'), 0o755);
  execFileSync('tar', ['-czf', 'release', NAME], { cwd: folder });
  const location = join(folder, 'release');
  const bytes = readFileSync(location);
  return { name: `${NAME}.tar.gz`, location, bytes, sha256: createHash('sha256').update(bytes).digest('hex') };
}

async function serve(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/release`;
}

const install = (plan: Partial<InstallPlan>) =>
  installNatsServer({ mayBuild: false, report: () => undefined, signal: new AbortController().signal, ...plan });
const installedFiles = () => readdirSync(dirname(installedPath()));

it('downloads a release through a redirect, and runs it from then on', async () => {
  machine();
  const archive = release();
  const location = await serve((request, response) => {
    if (request.url === '/asset') response.end(archive.bytes);
    else response.writeHead(302, { location: '/asset' }).end();
  });
  await install({ archive: { ...archive, location } });
  expect(await findNatsServer()).toBe(installedPath());
  expect(installedFiles()).toEqual(['nats-server']);
});

it('lets two installs from a file run at once', async () => {
  machine();
  await Promise.all([install({ archive: release() }), install({ archive: release() })]);
  expect(await versionOf(installedPath())).toBe(RELEASE_VERSION);
});

function* zeros() {
  for (;;) yield Buffer.alloc(1024 * 1024);
}

it.each<[string, RequestListener, RegExp]>([
  ['altered', (_, response) => response.end('<html>Sign in</html>'), /is not the makers' .* its SHA-256 is/],
  ['missing', (_, response) => response.writeHead(404).end(), /^Could not get http.* \(HTTP 404\)\.$/],
  ['cut short', (_, response) => response.write('half', () => response.destroy()), /\(other side closed\)/],
  ['endless', (_, response) => Readable.from(zeros(), { objectMode: false }).pipe(response), /it is over 64 MiB/],
])('keeps the installed server if a download is %s', async (_, listener, error) => {
  machine();
  const archive = release();
  await install({ archive });
  await expect(install({ archive: { ...archive, location: await serve(listener) } })).rejects.toThrow(error);
  expect(installedFiles()).toEqual(['nats-server']);
  expect(readFileSync(installedPath(), 'utf8')).toBe(SERVER);
});

it('installs no server that does not run', async () => {
  machine();
  await expect(install({ archive: release('#!/bin/sh\nexit 1') })).rejects.toThrow('does not run');
  expect(installedFiles()).toEqual([]);
});

it('builds the Go module if the release cannot be had, but not if it was altered', async () => {
  machine(GO_MODULE.sum);
  await expect(install({ archive: { ...release(), sha256: '0' }, mayBuild: true })).rejects.toThrow('SHA-256');

  const report = vi.fn();
  const location = await serve((_, response) => response.writeHead(503).end());
  await install({ archive: { ...release(), location }, mayBuild: true, report });
  expect(report.mock.calls.join('\n')).toMatch(/HTTP 503.*\nBuilding/);
  expect(await findNatsServer()).toBe(installedPath());
});

it.each([
  ['h1:another', 'its checksum is h1:another'],
  [undefined, 'there is no go on PATH'],
])('builds nothing where Go gives the checksum %s', async (sum, error) => {
  machine(sum);
  await expect(install({ mayBuild: true })).rejects.toThrow(error);
  expect(installedFiles()).toEqual([]);
});

it('downloads only where a checksum is pinned, and does only what a flag names', () => {
  const archive = releaseArchive('darwin-arm64');
  expect(archive?.location).toMatch(/^https:.*\/v2\.\d+\.\d+\/nats-server-v2\.\d+\.\d+-darwin-arm64\.tar\.gz$/);
  expect(chooseSources({}, 'darwin-arm64')).toEqual({ archive, mayBuild: true });
  expect(chooseSources({ from: 'release' }, 'darwin-arm64')).toEqual({ archive, mayBuild: false });
  expect(chooseSources({ from: 'source' }, 'darwin-arm64')).toEqual({ mayBuild: true });
  expect(chooseSources({}, 'freebsd-x64')).toEqual({ mayBuild: true });
  expect(() => chooseSources({ archive: 'file' }, 'freebsd-x64')).toThrow('no checksum for a release on freebsd-x64');
  expect(() => chooseSources({ archive: '' }, 'linux-x64')).toThrow('needs a URL or a file');
  expect(() => chooseSources({ archive: 'file', from: 'source' }, 'linux-x64')).toThrow('cannot go with');
});

it('holds a copy given on the command line to the pinned checksum', async () => {
  machine();
  const { code, stderr } = await runCli(['broker', 'install', '--archive', release().location]);
  expect(stderr).toContain(`not ${releaseArchive(TARGET)!.sha256}. Nothing was installed.`);
  expect(code).toBe(1);
});

it('leaves nothing behind at Ctrl-C', async () => {
  machine();
  const location = await serve(() => command.child.kill('SIGINT'));
  const command = new TestProcess(['broker', 'install', '--archive', location]);
  expect(await command.exited).toBe(130);
  expect(installedFiles()).toEqual([]);
});
