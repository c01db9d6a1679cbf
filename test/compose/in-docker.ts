import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { DockerComposeEnvironment, getContainerRuntimeClient, Wait } from 'testcontainers';
import { ROOT } from '../support/checkout.js';
import { freePort } from '../support/free-port.js';
import type { Deployment } from './deployment.js';

export async function deployInDocker(variables: Record<string, string>): Promise<Deployment> {
  await getContainerRuntimeClient().catch((cause) => {
    throw new Error('There is no Docker engine; COMPOSE_RUNNER=processes runs this suite without one.', { cause });
  });
  const project = `taskreel-test-${randomUUID().slice(0, 8)}`;
  const env = { ...variables, GATEWAY_PORT: String(await freePort()) };
  const environment = await new DockerComposeEnvironment(ROOT, 'docker-compose.yml')
    .withProjectName(project)
    .withEnvironment(env)
    .withBuild()
    .withDefaultWaitStrategy(Wait.forHealthCheck())
    .up();
  const compose = (...args: string[]) =>
    promisify(execFile)('docker', ['compose', '--project-name', project, ...args], {
      cwd: ROOT,
      env: { ...process.env, ...env },
    });

  return {
    url: `http://127.0.0.1:${env.GATEWAY_PORT}`,
    async crash(service) {
      await compose('kill', service);
      await compose('up', '--wait', '--no-recreate');
    },
    stop: async () => void (await environment.down({ removeVolumes: true })),
  };
}
