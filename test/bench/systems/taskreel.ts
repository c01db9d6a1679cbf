import { cpSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { JWT_SECRET, mintToken } from '../../support/api.js';
import { freePort } from '../../support/free-port.js';
import { Http, type OnToken } from '../http.js';
import { inBench, inProject } from '../paths.js';
import type { ProcessGroup } from '../process-group.js';
import type { StreamSpec } from '../tokens.js';
import { startNatsCluster } from './nats-cluster.js';
import type { AgentSystem, Setup, StepSystem, StreamSystem } from './system.js';

export function cliOf({ checkout }: Setup): string {
  return resolve(checkout ?? inProject('.'), 'dist/cli/main.js');
}

/** A program imports the build that it lies in, so another checkout gets a copy. */
function programOf({ checkout }: Setup, name: string): string {
  const file = inBench(`dist/${name}.js`);
  if (!checkout) return file;
  const copy = resolve(checkout, `dist/bench/${name}.js`);
  cpSync(file, copy);
  return copy;
}

export const BROKER_VARIABLES = {
  TASKREEL_NATS_SERVER: process.env.TASKREEL_NATS_SERVER,
  XDG_CACHE_HOME: process.env.XDG_CACHE_HOME,
};
/** Enough that the default limits for one owner stay on and are not reached. */
const OWNERS = 256;

export interface Task {
  path: string;
  taskId: string;
  headers: Record<string, string>;
  result?: unknown;
}

export class Taskreel implements StepSystem, StreamSystem, AgentSystem {
  readonly group: ProcessGroup;
  natsUrl: string;
  private created = 0;

  private constructor(
    private readonly setup: Setup,
    readonly http: Http,
    private readonly brokerPort: number,
    private readonly tokens: string[],
  ) {
    this.group = setup.group;
    this.natsUrl = `nats://127.0.0.1:${brokerPort}`;
  }

  static async start(this: void, setup: Setup): Promise<Taskreel> {
    const tokens = await Promise.all(
      Array.from({ length: OWNERS }, (_, owner) => mintToken(`owner-${owner}`, { expiresInSeconds: 86_400 })),
    );
    const system = new Taskreel(setup, new Http(await freePort()), await freePort(), tokens);
    if (setup.cluster) system.natsUrl = await startNatsCluster(setup.group, BROKER_VARIABLES.TASKREEL_NATS_SERVER);
    else system.startBroker();
    system.serve('orchestrator', 'orchestrator');
    system.serve('retention', 'retention');
    system.startWorker();
    system.serve('gateway', 'gateway', `--port=${system.http.port}`);
    await setup.group.until('a first task', () => system.count(0, 1), 100);
    return system;
  }

  startWorker(name = 'worker', program = 'taskreel-tasks'): void {
    const { concurrency } = this.setup;
    this.serve(
      name,
      'worker',
      programOf(this.setup, program),
      ...(concurrency ? [`--concurrency=${concurrency}`] : []),
    );
  }

  private serve(name: string, ...args: string[]): void {
    this.group.start(name, process.execPath, [...this.setup.nodeFlags(name), cliOf(this.setup), ...args], {
      env: {
        TASKREEL_NATS_URL: this.natsUrl,
        TASKREEL_JWT_SECRET: JWT_SECRET,
        TASKREEL_REPLICAS: this.setup.cluster ? '3' : undefined,
      },
    });
  }

  startBroker(): void {
    const flags = [`--port=${this.brokerPort}`, `--data-dir=${join(this.group.folder, 'data')}`];
    if (this.setup.fsync) flags.push('--sync-interval=always');
    this.group.start('broker', process.execPath, [cliOf(this.setup), 'broker', ...flags], {
      env: BROKER_VARIABLES,
    });
  }

  /** Owners take turns, unless one is named. */
  async create(
    taskType: string,
    input: unknown,
    options: { wait?: boolean; owner?: number; conversationId?: string; tags?: string[]; startAt?: string } = {},
  ): Promise<Task> {
    const { wait, owner = this.created, tags, startAt, conversationId } = options;
    const headers = { authorization: `Bearer ${this.tokens[owner % OWNERS]}` };
    const body = { clientRequestId: `request-${this.created++}`, taskType, input, tags, startAt, conversationId };
    const { taskId, result } = await this.http.json<Task>(
      '/api/v1/tasks',
      body,
      wait ? { ...headers, prefer: 'wait=300' } : headers,
    );
    return { path: `/api/v1/tasks/${taskId}`, taskId, headers, result };
  }

  async count(from: number, steps: number): Promise<unknown> {
    return (await this.create('count', { from, steps }, { wait: true })).result;
  }

  follow({ path, headers }: Task, tokens: number, onToken?: OnToken): Promise<void> {
    return this.http.follow(`${path}/events/stream`, tokens, { headers, onToken });
  }

  async stream(spec: StreamSpec, onToken?: OnToken): Promise<void> {
    await this.follow(await this.create('stream', spec), spec.tokens, onToken);
  }

  /** Each turn opens a conversation, and so is added to a stored history. */
  async turn(message: string, tokens: number, onToken?: OnToken): Promise<void> {
    const { path, headers } = await this.create('turn', { message }, { conversationId: `chat-${this.created}` });
    await this.http.follow(`${path}/events/stream`, tokens, { headers, onToken, ending: 'TASK_COMPLETED' });
  }
}
