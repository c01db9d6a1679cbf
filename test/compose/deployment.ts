/** docker-compose.yml, running. */
export interface Deployment {
  url: string;
  /** `kill -9` for every copy of a service, then a new start. Resolves when all is healthy again. */
  crash(service: string): Promise<void>;
  stop(): Promise<void>;
  /** Only where it runs in containers. */
  engine?: Engine;
}

/** Each resolves to what the command printed. */
export interface Engine {
  docker(...args: string[]): Promise<string>;
  /** `docker compose`, on this deployment. */
  compose(...args: string[]): Promise<string>;
  /** `docker compose up --wait`, which leaves running containers as they are. */
  up(...args: string[]): Promise<string>;
}

/** `docker`, or `processes` for a machine with no Docker engine. */
export const runner = process.env.COMPOSE_RUNNER ?? 'docker';

export async function deploy(variables: Record<string, string>): Promise<Deployment> {
  console.log(`Running docker-compose.yml with COMPOSE_RUNNER=${runner}.`);
  if (runner === 'docker') return (await import('./in-docker.js')).deployInDocker(variables);
  if (runner === 'processes') return (await import('./as-processes.js')).deployAsProcesses(variables);
  throw new Error(`COMPOSE_RUNNER must be docker or processes, not "${runner}".`);
}
