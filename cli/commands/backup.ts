import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, open, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CHUNK_BYTES, Snapshots, type SnapshotInfo } from '../../libs/store/nats/snapshots.js';
import { CommandError, usageError } from '../command-error.js';
import type { CommandSettings } from '../settings.js';
import { reachNats } from './reach-nats.js';

interface Manifest {
  format: number;
  namespace: string;
  createdAt: string;
  streams: (SnapshotInfo & { sha256: string })[];
}

const FORMAT = 1;
const MANIFEST = 'taskreel-backup.json';

const fileOf = (folder: string, { config }: SnapshotInfo): string => join(folder, `${config.name}.tar.s2`);
const chunksOf = (file: string): AsyncIterable<Buffer> => createReadStream(file, { highWaterMark: CHUNK_BYTES });

async function withSnapshots<T>(
  settings: CommandSettings<'backup'>,
  use: (snapshots: Snapshots) => Promise<T>,
): Promise<T> {
  const snapshots = await reachNats((logger, signal) => Snapshots.open(settings, logger, signal));
  return use(snapshots).finally(() => snapshots.close());
}

async function saveStream(
  snapshots: Snapshots,
  stream: SnapshotInfo,
  folder: string,
): Promise<Manifest['streams'][number]> {
  const hash = createHash('sha256');
  const file = await open(fileOf(folder, stream), 'wx', 0o600);
  try {
    const info = await snapshots.take(stream.config.name, (chunk) => (hash.update(chunk), file.appendFile(chunk)));
    await file.sync();
    return { ...info, sha256: hash.digest('hex') };
  } finally {
    await file.close();
  }
}

/** Leaves out timers, workers' records and throttles: they change with no service running, and no other stream depends on them. */
function fingerprint(streams: SnapshotInfo[]): string {
  const settled = streams.filter(({ config }) => !/_(work|catalog|throttles)$/.test(config.name));
  return String(settled.map(({ config, state }) => [config.name, state.last_seq, state.messages]).sort());
}

/** Streams are copied one after another, so the copies agree only if nothing was written meanwhile. */
export async function backup(folder: string, settings: CommandSettings<'backup'>): Promise<Manifest> {
  const { namespace } = settings;
  if ((await readdir(folder).catch(() => [])).length > 0)
    throw usageError(`${folder} is not empty; name a new folder.`);
  return withSnapshots(settings, async (snapshots) => {
    const before = await snapshots.streams();
    if (before.length === 0)
      throw usageError(`NATS holds nothing under the namespace "${namespace}"; check --namespace.`);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const manifest: Manifest = { format: FORMAT, namespace, createdAt: new Date().toISOString(), streams: [] };
    // Copy the work queue last. A message is acknowledged only after its work is queued, so this order loses no work.
    const isQueue = ({ config }: SnapshotInfo): number => Number(config.retention === 'workqueue');
    try {
      for (const stream of before.toSorted((a, b) => isQueue(a) - isQueue(b))) {
        manifest.streams.push(await saveStream(snapshots, stream, folder));
      }
      if (fingerprint(await snapshots.streams()) !== fingerprint(before)) {
        throw new CommandError(
          'Tasks changed during the backup, so it was discarded; stop the services and try again.',
        );
      }
      await writeFile(join(folder, MANIFEST), JSON.stringify(manifest, null, 2), { flush: true });
      return manifest;
    } catch (error) {
      await Promise.all(before.map((stream) => rm(fileOf(folder, stream), { force: true })));
      throw error;
    }
  });
}

async function readBackup(folder: string): Promise<Manifest> {
  const manifest = await readFile(join(folder, MANIFEST), 'utf8')
    .then((text) => JSON.parse(text) as Manifest)
    .catch(() => undefined);
  if (!manifest) throw usageError(`${folder} is not a finished backup: it has no readable ${MANIFEST}.`);
  if (manifest.format !== FORMAT)
    throw usageError(`The backup has format ${manifest.format}; this Taskreel reads format ${FORMAT}.`);
  for (const stream of manifest.streams) {
    const hash = createHash('sha256');
    for await (const chunk of chunksOf(fileOf(folder, stream))) hash.update(chunk);
    if (hash.digest('hex') !== stream.sha256)
      throw new CommandError(`${fileOf(folder, stream)} is damaged, so nothing was restored.`);
  }
  return manifest;
}

/** NATS 2.15 changed the form of snapshots. Compression leaves the new one's mark, at the very start, as it is. */
async function needsNats215(file: string): Promise<boolean> {
  for await (const start of createReadStream(file, { end: 63 })) return (start as Buffer).includes('NATSARC');
  return false;
}

/** Never overwrites. If it fails, it removes what it had restored. */
export async function restore(folder: string, settings: CommandSettings<'restore'>): Promise<Manifest> {
  const manifest = await readBackup(folder);
  if (manifest.namespace !== settings.namespace) {
    throw usageError(
      `The backup is of the namespace "${manifest.namespace}"; restore it with --namespace ${manifest.namespace}.`,
    );
  }
  return withSnapshots(settings, async (snapshots) => {
    if ((await snapshots.streams()).length > 0) {
      throw new CommandError(
        `NATS already holds the namespace "${settings.namespace}"; restore into an empty server before any service starts.`,
      );
    }
    const version = snapshots.serverVersion;
    for (const stream of version.startsWith('2.14.') ? manifest.streams : []) {
      if (!(await needsNats215(fileOf(folder, stream)))) continue;
      throw new CommandError(
        `The backup was taken on NATS 2.15 or later, and NATS ${version} cannot read it; restore it on 2.15 or later.`,
      );
    }
    const restored: string[] = [];
    try {
      for (const stream of manifest.streams) {
        const config = { ...stream.config, num_replicas: settings.replicas };
        await snapshots.restore({ config, state: stream.state }, chunksOf(fileOf(folder, stream)));
        restored.push(config.name);
      }
      return manifest;
    } catch (error) {
      await Promise.allSettled(restored.map((name) => snapshots.remove(name)));
      throw error;
    }
  });
}
