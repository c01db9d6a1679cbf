import { rm, statfs, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const RETRY_MS = 1000;
const ROOM_BYTES = 1024 * 1024;
/** NATS's own share, of what is free. */
const DISK_SHARE = 0.75;

/** What nats-server logs when it stops writing, which it does not take up again by itself. */
export const WRITE_FAILURE = /critical write error|no space left|will be DISABLED|disabling JetStream/i;

/** Resolves once a file can be written to the folder, or at the signal. */
export async function waitForRoom(folder: string, signal: AbortSignal): Promise<void> {
  const trial = join(folder, 'room.tmp');
  for (let hasRoom = false; !hasRoom;) {
    await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
    if (signal.aborted) return;
    hasRoom = await writeFile(trial, Buffer.alloc(ROOM_BYTES), { flush: true }).then(
      () => true,
      () => false,
    );
    await rm(trial, { force: true }).catch(() => undefined);
  }
}

/** Left to itself, a server that starts on a nearly full disk keeps to a share of the little that is free, for good. */
export async function limitAfterFullDisk(folder: string): Promise<number> {
  const { blocks, bsize } = await statfs(folder);
  return Math.floor(blocks * bsize * DISK_SHARE);
}
