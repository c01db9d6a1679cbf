import { onTestFinished } from 'vitest';
import { startStack, type StackOptions } from '../support/stack.js';

export const tasks = new URL('tasks.ts', import.meta.url);

/** A stack for one test. */
export async function stackWith(options: StackOptions) {
  const stack = await startStack({ tasks, ...options });
  onTestFinished(() => stack.stop());
  return stack;
}

/** The variables that load a module of this folder into a service before it starts. */
export function preloading(module: string, env: NodeJS.ProcessEnv) {
  return { ...env, NODE_OPTIONS: `--import ${new URL(module, import.meta.url).href}` };
}
