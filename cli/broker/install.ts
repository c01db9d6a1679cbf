import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { formatBytes } from '../../protocol/format-bytes.js';
import { redact } from '../../libs/process/logger.js';
import { CommandError, codeOf, messageOf } from '../command-error.js';
import { installedPath, PROGRAM, versionOf } from './binary.js';
import { GO_MODULE, RELEASE_VERSION, type ReleaseArchive } from './release.js';

const run = promisify(execFile);

/** A release is under 10 MiB. */
const MAX_ARCHIVE_BYTES = 64 * 1024 * 1024;
const DOWNLOAD_TIMEOUT_MS = 5 * 60_000;
const BUILD_TIMEOUT_MS = 20 * 60_000;

export interface InstallPlan {
  /** Tried first. */
  archive?: ReleaseArchive;
  /** Whether to build from the Go module when there is no archive, or it cannot be had. */
  mayBuild: boolean;
  report: (message: string) => void;
  signal: AbortSignal;
}

async function open(location: string, signal: AbortSignal): Promise<AsyncIterable<Uint8Array>> {
  if (!/^https?:\/\//i.test(location)) return createReadStream(location, { signal });
  const response = await fetch(location, { signal });
  if (response.ok && response.body) return response.body;
  await response.body?.cancel();
  throw new Error(`HTTP ${response.status}`);
}

async function readArchive(location: string, signal: AbortSignal): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let sizeBytes = 0;
  const timeout = AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS);
  try {
    for await (const chunk of await open(location, AbortSignal.any([signal, timeout]))) {
      sizeBytes += chunk.length;
      if (sizeBytes > MAX_ARCHIVE_BYTES) throw new Error(`it is over ${formatBytes(MAX_ARCHIVE_BYTES)}`);
      chunks.push(chunk);
    }
  } catch (error) {
    // fetch says only "fetch failed", and keeps the reason in the cause.
    const cause = error instanceof TypeError && error.cause ? error.cause : error;
    const reason = timeout.aborted ? 'it took too long' : messageOf(cause) || String(codeOf(cause));
    throw new CommandError(redact(`Could not get ${location} (${reason}).`), { cause: error });
  }
  return Buffer.concat(chunks);
}

async function unpack(bytes: Buffer, archive: ReleaseArchive, folder: string): Promise<string> {
  const sha256 = createHash('sha256').update(bytes).digest('hex');
  if (sha256 !== archive.sha256) {
    throw new CommandError(
      `${redact(archive.location)} is not the makers' ${archive.name}: its SHA-256 is ${sha256}, not ${archive.sha256}. Nothing was installed.`,
    );
  }
  await writeFile(join(folder, archive.name), bytes);
  // Windows's own tar reads a zip file. The one that Git puts on PATH does not.
  const tar = process.platform === 'win32' ? join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'tar') : 'tar';
  await run(tar, ['-xf', archive.name], { cwd: folder }).catch((cause: unknown) => {
    throw new CommandError(`Could not unpack ${archive.name} with tar (${messageOf(cause).trim()}).`, { cause });
  });
  return join(folder, archive.name.replace(/\.(tar\.gz|zip)$/, ''), PROGRAM);
}

async function go(args: string[], cwd: string, signal: AbortSignal): Promise<string> {
  const env = { ...process.env, CGO_ENABLED: '0', GO111MODULE: 'on', GOWORK: 'off' };
  try {
    return (await run('go', args, { cwd, env, signal, timeout: BUILD_TIMEOUT_MS })).stdout;
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') {
      throw new CommandError(
        'Building nats-server needs Go 1.26 or later, and there is no go on PATH. Install Go, or give --archive a copy of the release.',
      );
    }
    // With -json, Go prints the reason on standard output.
    const { stdout = '', stderr = '' } = cause as { stdout?: string; stderr?: string };
    const reason = /"Error": "(.*)"/.exec(stdout)?.[1] ?? (stderr.trim() || messageOf(cause));
    throw new CommandError(`Could not build nats-server, which needs Go 1.26 or later: ${reason}`, { cause });
  }
}

async function build(folder: string, { report, signal }: InstallPlan): Promise<string> {
  report(`Building nats-server ${RELEASE_VERSION} from its Go module, which can take a few minutes.`);
  const answer = await go(['mod', 'download', '-json', GO_MODULE.name], folder, signal);
  const source = JSON.parse(answer) as { Dir: string; Sum: string };
  if (source.Sum !== GO_MODULE.sum) {
    throw new CommandError(
      `Go fetched another ${GO_MODULE.name} than the makers': its checksum is ${source.Sum}, not ${GO_MODULE.sum}. Nothing was installed.`,
    );
  }
  const program = join(folder, PROGRAM);
  // In the module's own folder its go.sum applies, which `go install` would pass over.
  await go(['build', '-mod=readonly', '-buildvcs=false', '-o', program, '.'], source.Dir, signal);
  return program;
}

async function obtain(folder: string, plan: InstallPlan): Promise<string> {
  const { archive, mayBuild, report, signal } = plan;
  if (!archive) return build(folder, plan);
  report(`Getting ${redact(archive.location)}`);
  const bytes = await readArchive(archive.location, signal).catch((error: unknown) => {
    if (!mayBuild || signal.aborted) throw error;
    report(messageOf(error));
  });
  // A wrong checksum is not passed over for a build: the user should hear of it.
  return bytes ? unpack(bytes, archive, folder) : build(folder, plan);
}

/** Puts the makers' server where `findNatsServer` looks. What was there stays unless the new one is whole and runs. */
export async function installNatsServer(plan: InstallPlan): Promise<void> {
  const destination = installedPath();
  const folder = await mkdir(dirname(destination), { recursive: true })
    .then(() => mkdtemp(join(dirname(destination), 'install-')))
    .catch((cause: unknown) => {
      throw new CommandError(
        `Cannot write to ${dirname(destination)} (${messageOf(cause)}); set XDG_CACHE_HOME to another folder.`,
      );
    });
  try {
    const program = await obtain(folder, plan);
    if ((await versionOf(program)) !== RELEASE_VERSION) {
      throw new CommandError(
        `The new nats-server does not run from ${dirname(destination)}, so nothing was installed. If programs may not run there, set XDG_CACHE_HOME to another folder.`,
      );
    }
    await rename(program, destination);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
