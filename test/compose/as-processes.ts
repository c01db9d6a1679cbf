import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { findNatsServer } from '../../cli/broker/binary.js';
import { ROOT, userEnvironment } from '../support/checkout.js';
import { freePort } from '../support/free-port.js';
import { TestProcess } from '../support/test-process.js';
import type { Deployment } from './deployment.js';
import { buildImage, type Image } from './image.js';

interface ComposeService {
  build?: { dockerfile: string };
  command: string[];
  environment?: Record<string, string>;
  volumes?: string[];
  ports?: string[];
  profiles?: string[];
  deploy?: { replicas: string };
  healthcheck: { test: string[] };
}

/** The ports that containers listen on. On one machine, each container gets free ones in their place. */
const CONTAINER_PORTS = ['4222', '8222', '8000', '8081'];

function readCompose(variables: Record<string, string>): [string, ComposeService][] {
  const interpolate = (text: string) =>
    text.replace(/\$\{(\w+):([-?])([^}]*)\}/g, (_, name: string, kind: string, fallback: string) => {
      if (kind === '?' && !variables[name]) throw new Error(`${name}: ${fallback}`);
      return variables[name] || fallback;
    });
  const text = readFileSync(join(ROOT, 'docker-compose.yml'), 'utf8');
  const file = parse(text, (_, value) => (typeof value === 'string' ? interpolate(value) : value), { merge: true });
  const services = Object.entries<ComposeService>(file.services);
  return services.filter(([, service]) => !service.profiles);
}

/** Starts each service's own command, environment and health check from the compose file, with no containers. */
export async function deployAsProcesses(variables: Record<string, string>): Promise<Deployment> {
  const folder = mkdtempSync(join(tmpdir(), 'taskreel-compose-'));
  const natsServer = await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined);
  const images = new Map<string, Image>();
  const containers: Awaited<ReturnType<typeof create>>[] = [];

  async function create(name: string, service: ComposeService) {
    const dockerfile = service.build?.dockerfile;
    if (dockerfile && !images.has(dockerfile)) images.set(dockerfile, buildImage(dockerfile, folder));
    const image = images.get(dockerfile ?? '');
    if (image && /^(root|0)?(:|$)/.test(image.user ?? '')) throw new Error(`${name} would run as root.`);
    const ports = new Map<string, number>();
    for (const port of CONTAINER_PORTS) ports.set(port, await freePort());
    const mounts = new Map(
      (service.volumes ?? [])
        .map((volume) => volume.split(':') as [string, string])
        .map(([source, target]) => [target, join(source.startsWith('.') ? ROOT : folder, source)]),
    );

    function localise(text: string): string {
      if (text === 'nats-server') return natsServer;
      if (text === '0.0.0.0') return '127.0.0.1';
      if (text.startsWith('/')) return mounts.get(text) ?? (image ? join(image.root, text) : text);
      return text.replace(/^\d+$|(?<=\/\/)([\w.]+):(\d+)/g, (whole, host?: string, port = whole) => {
        const owner = host && host !== '127.0.0.1' ? containers.find((other) => other.name === host)?.ports : ports;
        if (!owner?.has(port)) throw new Error(`${name} refers to ${whole}, which no container serves.`);
        return `${host ? '127.0.0.1:' : ''}${owner.get(port)}`;
      });
    }

    function start() {
      const environment = Object.entries(service.environment ?? {}).map(([key, value]) => [
        key,
        key === 'GOMAXPROCS' ? value : localise(value),
      ]);
      return new TestProcess(service.command.slice(image ? 0 : 1).map(localise), {
        program: (image?.entrypoint ?? service.command.slice(0, 1)).map(localise),
        cwd: image && join(image.root, image.workdir),
        env: { ...userEnvironment(), ...image?.env, ...Object.fromEntries(environment) },
      });
    }

    return { name, service, ports, localise, start, process: undefined as TestProcess | undefined };
  }

  async function up() {
    for (const container of containers) if (!container.process?.running) container.process = container.start();
    for (const { name, service, localise, process } of containers) {
      const [, program, ...args] = service.healthcheck.test.map(localise);
      while (!(await promisify(execFile)(program!, args).catch(() => false))) {
        if (!process!.running) throw new Error(`${name} ended:\n${process!.logs.join('\n')}`);
        await sleep(200);
      }
    }
  }

  async function stop() {
    await Promise.all(containers.map((container) => container.process?.kill()));
    rmSync(folder, { recursive: true, force: true });
  }

  try {
    for (const [name, service] of readCompose(variables)) {
      for (let copy = 0; copy < Number(service.deploy?.replicas ?? 1); copy++)
        containers.push(await create(name, service));
    }
    await up();
  } catch (error) {
    await stop();
    throw error;
  }

  const gateway = containers.find((container) => container.service.ports)!;
  return {
    url: `http://127.0.0.1:${gateway.ports.get(gateway.service.ports![0]!.split(':').at(-1)!)}`,
    async crash(service) {
      await Promise.all(
        containers.filter(({ name }) => name === service).map((container) => container.process!.kill()),
      );
      await up();
    },
    stop,
  };
}
