import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const MICROS_PER_TICK = 10_000;
const running = (child: ChildProcess): boolean => child.exitCode === null && child.signalCode === null;

/** The process and its descendants. */
function family(pid: number | undefined): number[] {
  if (pid === undefined) return [];
  try {
    const children = readdirSync(`/proc/${pid}/task`).flatMap((thread) =>
      readFileSync(`/proc/${pid}/task/${thread}/children`, 'utf8').split(' ').filter(Boolean),
    );
    return [pid, ...children.flatMap((child) => family(Number(child)))];
  } catch {
    return [];
  }
}

function total(pid: number | undefined, file: string, parse: (text: string) => number): number {
  let sum = 0;
  for (const member of family(pid)) {
    try {
      sum += parse(readFileSync(`/proc/${member}/${file}`, 'utf8'));
    } catch {
      // It has just ended.
    }
  }
  return sum;
}

function cpuTicks(stat: string): number {
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0);
}

/** The processes of one system, with a temporary folder for their data and logs. */
export class ProcessGroup {
  readonly folder = mkdtempSync(join(tmpdir(), 'taskreel-bench-'));
  private readonly children = new Map<string, ChildProcess>();
  private readonly endedMicros: Record<string, number> = {};

  start(name: string, program: string, args: string[], options: SpawnOptions = {}): void {
    const log = openSync(join(this.folder, `${name}.log`), 'a');
    const env = { PATH: process.env.PATH, HOME: process.env.HOME, NODE_ENV: 'production', ...options.env };
    const child = spawn(program, args, { cwd: this.folder, ...options, env, stdio: ['ignore', log, log] });
    child.on('error', (error) => console.error(`${name}: ${error.message}`));
    closeSync(log);
    this.children.set(name, child);
  }

  /** Repeats `probe` until it neither throws nor gives false. */
  async until(what: string, probe: () => Promise<unknown>, everyMs = 25): Promise<void> {
    const deadline = Date.now() + 300_000;
    for (let cause: unknown; ; await sleep(everyMs)) {
      try {
        if ((await probe()) !== false) return;
      } catch (error) {
        cause = error;
      }
      const ended = [...this.children].find(([, child]) => !running(child));
      if (ended) throw new Error(`${ended[0]} ended while waiting for ${what}.`);
      if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}.`, { cause });
    }
  }

  cpuMicros(): Record<string, number> {
    const { user, system } = process.cpuUsage();
    const used: Record<string, number> = { load: user + system, ...this.endedMicros };
    for (const [name, { pid }] of this.children)
      used[name] = (used[name] ?? 0) + total(pid, 'stat', cpuTicks) * MICROS_PER_TICK;
    return used;
  }

  residentKb(name: string): number {
    return total(this.children.get(name)?.pid, 'status', (text) => Number(/VmRSS:\s*(\d+)/.exec(text)?.[1] ?? 0));
  }

  logs(): string {
    const tail = (name: string): string => readFileSync(join(this.folder, `${name}.log`), 'utf8').slice(-1200);
    return [...this.children.keys()].map((name) => `--- ${name}\n${tail(name)}`).join('\n');
  }

  async end(name: string, signal: 'SIGTERM' | 'SIGKILL'): Promise<void> {
    const child = this.children.get(name);
    this.endedMicros[name] = this.cpuMicros()[name] ?? 0;
    this.children.delete(name);
    if (!child || !running(child)) return;
    const exited = new Promise((resolve) => child.once('exit', resolve));
    const kill = (): void => {
      for (const pid of family(child.pid).reverse()) {
        try {
          process.kill(pid, 'SIGKILL');
        } catch {
          // It ended with another of the family.
        }
      }
    };
    const timer = setTimeout(kill, signal === 'SIGKILL' ? 0 : 30_000);
    if (signal === 'SIGTERM') child.kill(signal);
    await exited;
    clearTimeout(timer);
  }

  /** Only a process that is asked to end writes its CPU profile, and only PostgreSQL itself frees its shared memory. */
  async stop(gently: boolean): Promise<void> {
    for (const name of [...this.children.keys()].reverse()) {
      await this.end(name, gently || name === 'postgres' ? 'SIGTERM' : 'SIGKILL');
    }
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
