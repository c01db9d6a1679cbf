import { execFileSync, spawnSync } from 'node:child_process';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ROOT } from '../support/checkout.js';
import { tempFolder } from '../support/temp-folder.js';
import { runCli, TestProcess } from '../support/test-process.js';

/** A tmpfs that only the programs started through `enter` see. It goes when the test ends. */
export async function mountSmallDisk(megabytes: number) {
  const path = tempFolder();
  const script = `mount -t tmpfs -o size=${megabytes}m tmpfs "$0" && echo mounted && exec sleep infinity`;
  const holder = new TestProcess(['--map-root-user', '--mount', 'sh', '-c', script, path], { program: ['unshare'] });
  onTestFinished(() => holder.kill());
  await Promise.race([holder.waitForLog('mounted'), holder.exited.then(() => Promise.reject(holder.stderr))]).catch(
    (cause) => {
      throw new Error('This test mounts a tmpfs, so it needs Linux, and root or user namespaces.', { cause });
    },
  );
  const filler = join(`/proc/${holder.pid}/root`, path, 'filler');

  return {
    path,
    /** Goes in front of a command. */
    enter: ['nsenter', '--target', `${holder.pid}`, '--user', '--mount', '--preserve-credentials'],
    fill() {
      try {
        for (;;) appendFileSync(filler, Buffer.alloc(2 ** 20));
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ENOSPC') throw error;
      }
    },
    free: () => rmSync(filler),
  };
}

export type SmallDisk = Awaited<ReturnType<typeof mountSmallDisk>>;

/** The exit code of the shipped probe, run behind `enter` with no more tools than NATS's image has. */
export async function runProbe(enter: string[], mode: 'live' | 'health', monitorPort: number, { path }: SmallDisk) {
  if (spawnSync('busybox', ['true']).status !== 0) throw new Error("This test needs BusyBox, as in NATS's image.");
  const applets = tempFolder();
  execFileSync('busybox', ['--install', '-s', applets]);
  const program = [...enter, 'env', `PATH=${applets}`, 'sh', join(ROOT, 'deploy/nats/probe.sh')];
  return (await runCli([mode, `${monitorPort}`, path], { program })).code;
}
