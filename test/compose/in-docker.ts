import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { DockerComposeEnvironment, getContainerRuntimeClient, Wait } from 'testcontainers';
import { ROOT } from '../support/checkout.js';
import { freePort } from '../support/free-port.js';
import type { Deployment } from './deployment.js';

const BUILT_SERVICES = ['gateway', 'orchestrator', 'worker', 'retention'];

/** COMPOSE_IMAGE names an image that was built from the Dockerfile already. Nothing is then built or pulled. */
export async function deployInDocker(variables: Record<string, string>): Promise<Deployment> {
  await getContainerRuntimeClient().catch((cause) => {
    throw new Error('There is no Docker engine; COMPOSE_RUNNER=processes runs this suite without one.', { cause });
  });
  const project = `taskreel-test-${randomUUID().slice(0, 8)}`;
  const env = { ...variables, GATEWAY_PORT: String(await freePort()) };
  const docker = async (...args: string[]) =>
    (await promisify(execFile)('docker', args, { cwd: ROOT, env: { ...process.env, ...env } })).stdout.trim();
  const compose = (...args: string[]) => docker('compose', '--project-name', project, ...args);

  const image = process.env.COMPOSE_IMAGE;
  if (image) for (const service of BUILT_SERVICES) await docker('tag', image, `${project}-${service}`);
  const offline = ['--no-build', '--pull', 'never'];
  const environment = await new DockerComposeEnvironment(ROOT, 'docker-compose.yml')
    .withProjectName(project)
    .withEnvironment(env)
    .withClientOptions({ commandOptions: image ? offline : ['--build'] })
    .withDefaultWaitStrategy(Wait.forHealthCheck())
    .up();
  const up = (...args: string[]) => compose('up', '--wait', '--no-recreate', ...offline, ...args);

  return {
    url: `http://127.0.0.1:${env.GATEWAY_PORT}`,
    async crash(service) {
      await compose('kill', service);
      await up();
    },
    stop: async () => void (await environment.down({ removeVolumes: true })),
    engine: { docker, compose, up },
  };
}
