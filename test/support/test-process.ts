import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { killWithThisProcess } from '../../cli/watchdog.js';
import { recordLog } from './log-journal.js';

export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export interface ProcessOptions {
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** The command line in dist/ unless given. */
  program?: string[];
  /** Gives it a process group of its own. */
  detached?: boolean;
}

/** A process that cannot outlive the test run, with its output kept. */
export class TestProcess {
  /** Standard output and error by line, across restarts. */
  readonly logs: string[] = [];
  stdout = '';
  stderr = '';
  /** The exit code, or null after a signal. */
  exited!: Promise<number | null>;
  child!: ChildProcessWithoutNullStreams;
  running = false;
  readonly #changes = new EventEmitter().setMaxListeners(0);

  constructor(
    readonly args: string[],
    readonly options: ProcessOptions = {},
  ) {
    this.spawn();
  }

  get pid() {
    return this.child.pid!;
  }

  protected spawn() {
    const { program: [program, ...first] = [process.execPath, CLI], env, cwd } = this.options;
    const child = spawn(program!, [...first, ...this.args], {
      cwd,
      detached: this.options.detached,
      env: { ...process.env, ...env },
    });
    killWithThisProcess(child);
    this.child = child;
    this.running = true;
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text: string) => {
        this[name] += text;
        this.#changes.emit('change');
      });
      createInterface({ input: child[name] }).on('line', (line) => {
        this.logs.push(line);
        recordLog(`${this.args[0]} ${child.pid}`, line);
        this.#changes.emit('change');
      });
    }
    this.exited = once(child, 'close').then(([code]) => {
      this.running = false;
      this.#changes.emit('change');
      return code as number | null;
    });
  }

  /** The first line from index `from` on that matches. Rejects if the process ends without printing one. */
  async waitForLog(pattern: RegExp | string, from = 0): Promise<string> {
    for (let index = from; ;) {
      for (; index < this.logs.length; index++) {
        const line = this.logs[index]!;
        if (typeof pattern === 'string' ? line.includes(pattern) : pattern.test(line)) return line;
      }
      if (!this.running) throw new Error(`${this.args[0]} ended without logging ${pattern}:\n${this.logs.join('\n')}`);
      await once(this.#changes, 'change');
    }
  }

  /** `kill -9`. */
  async kill() {
    this.child.kill('SIGKILL');
    await this.exited;
  }

  /** SIGTERM. Resolves to the exit code. */
  terminate() {
    this.child.kill('SIGTERM');
    return this.exited;
  }

  freeze() {
    this.child.kill('SIGSTOP');
  }

  thaw() {
    this.child.kill('SIGCONT');
  }
}

/** Runs a command to its end. */
export async function runCli(args: string[], options: ProcessOptions & { stdin?: string | Buffer } = {}) {
  const command = new TestProcess(args, options);
  command.child.stdin.on('error', () => undefined).end(options.stdin);
  const code = await command.exited;
  return { code, stdout: command.stdout, stderr: command.stderr };
}
