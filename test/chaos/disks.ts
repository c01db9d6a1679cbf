import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { rm, statfs, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { killWithThisProcess } from '../../cli/watchdog.js';

const run = (program: string, ...args: string[]) => promisify(execFile)(program, args);

const JITI = fileURLToPath(new URL('../../node_modules/.bin/jiti', import.meta.url));
const SIZE = '2G';
/** Left to itself, ext4 commits its journal every 5 s, and writes out a file that replaces another. */
const ONLY_WHEN_ASKED = 'loop,commit=3600,noauto_da_alloc';
/** EXT4_IOC_SHUTDOWN with NOLOGFLUSH: nothing more reaches the device. Node has no ioctl. */
const SHUT_DOWN = 'open(F, "<", $ARGV[0]) or die $!; $how = pack("L", 2); ioctl(F, 0x8004587d, $how) or die $!';

/**
 * Runs this program again in a mount namespace of its own, whose mounts no one else sees and which go when it ends.
 * Returns only in that copy, or with the reason why there cannot be one.
 */
export async function enterOwnMounts(): Promise<string | undefined> {
  if (process.platform !== 'linux' || process.getuid?.() !== 0) return 'they need root on Linux';
  const ours = readlinkSync('/proc/self/ns/mnt');
  if (process.env.CHAOS_OUTER_MOUNTS && process.env.CHAOS_OUTER_MOUNTS !== ours) return undefined;
  const unshare = ['--mount', '--propagation', 'private'];
  if (spawnSync('unshare', [...unshare, 'true']).status !== 0) return '"unshare --mount" does not work here';
  const copy = spawn('unshare', [...unshare, process.execPath, JITI, ...process.argv.slice(1)], {
    stdio: 'inherit',
    env: { ...process.env, CHAOS_OUTER_MOUNTS: ours },
  });
  killWithThisProcess(copy);
  // Ctrl-C reaches the copy too, which then checks what has run.
  process.on('SIGINT', () => undefined);
  process.exit((await once(copy, 'exit'))[0] ?? 1);
}

/** An ext4 file system on a loop device, whose image is in a tmpfs. */
export class Disk {
  private constructor(
    private readonly path: string,
    private readonly platter: string,
  ) {}

  /** Call it only after `enterOwnMounts`. */
  static async mount(path: string): Promise<Disk> {
    const disk = new Disk(path, `${path}.platter`);
    for (const folder of [path, disk.platter]) mkdirSync(folder);
    await run('mount', '-t', 'tmpfs', '-o', `size=${SIZE}`, 'tmpfs', disk.platter);
    try {
      await run('mkfs.ext4', '-q', '-m', '0', join(disk.platter, 'image'), SIZE);
      await disk.attach();
    } catch (error) {
      await run('umount', disk.platter);
      throw error;
    }
    return disk;
  }

  /** Takes all the free space, and whatever becomes free, until `over` settles. */
  async fillUntil(over: Promise<unknown>): Promise<void> {
    const folder = join(this.path, 'filler');
    mkdirSync(folder);
    let filling = true;
    const stop = () => (filling = false);
    over.then(stop, stop);
    for (let count = 0; filling; await sleep(20)) {
      const { bavail, bsize } = await statfs(this.path);
      // It fails if NATS got to some of the space first, and keeps what it got.
      if (bavail > 0) await run('fallocate', '-l', `${bavail * bsize}`, join(folder, `${count++}`)).catch(() => 0);
    }
    await rm(folder, { recursive: true });
    await over;
  }

  /**
   * Comes back with only what had reached the device. The writer must be dead. Resolves with how many of its bytes are
   * gone, going by the sizes of its files.
   */
  async cutPower(): Promise<number> {
    const before = this.sizes();
    const canary = join(this.path, 'never-synced');
    await writeFile(canary, 'lost');
    await run('perl', '-e', SHUT_DOWN, this.path);
    await run('umount', this.path);
    await this.attach();
    if (existsSync(canary) && statSync(canary).size > 0) throw new Error('A write that was never synced survived.');
    const after = this.sizes();
    return [...before].reduce((lost, [file, size]) => lost + Math.max(0, size - (after.get(file) ?? 0)), 0);
  }

  async unmount(): Promise<void> {
    for (const folder of [this.path, this.platter]) await run('umount', '--lazy', folder);
  }

  private attach() {
    return run('mount', '-o', ONLY_WHEN_ASKED, join(this.platter, 'image'), this.path);
  }

  private sizes(): Map<string, number> {
    const files = readdirSync(this.path, { recursive: true, encoding: 'utf8' });
    const stats = files.map((file) => [file, statSync(join(this.path, file))] as const);
    return new Map(stats.filter(([, stat]) => stat.isFile()).map(([file, { size }]) => [file, size]));
  }
}

/** A disk at `folder/<name>` for each name. */
export async function mountDisks(folder: string, names: string[]): Promise<Map<string, Disk>> {
  const disks = new Map<string, Disk>();
  for (const name of names) disks.set(name, await Disk.mount(join(folder, name)));
  return disks;
}
