import { onTestFinished } from 'vitest';
import { apiAt } from './api.js';
import { TestProcess, type ProcessOptions } from './test-process.js';

/** `taskreel dev` on a free port, killed when the running test ends. Its `api` sends no token. */
export async function startDev(args: string[], options: ProcessOptions & { cwd: string }) {
  const dev = new TestProcess(['dev', '--port', '0', ...args], options);
  onTestFinished(() => dev.kill());
  const url = (await dev.waitForLog('is ready at')).split(' ').at(-1)!;
  return Object.assign(dev, { url, api: apiAt(url, null) });
}
