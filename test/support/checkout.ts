import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Copies what a fresh clone would hold, uncommitted changes included. */
export function copyCheckout(destination: string, keep: (file: string) => boolean = () => true) {
  const files = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const file of files.toString().split('\0')) {
    if (file && keep(file) && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(destination, file));
  }
}

/** The environment of a user's shell: without what `npm run` and vitest add, which would reach into this checkout. */
export function userEnvironment(): NodeJS.ProcessEnv {
  const added = /^(npm_(package|lifecycle|config_(local_prefix|omit))|VITEST|NODE_ENV$|NODE_PATH$|INIT_CWD$)/;
  const env = Object.entries(process.env).map(([name, value]) => [name, added.test(name) ? undefined : value]);
  return { ...Object.fromEntries(env), PATH: process.env.PATH!.replace(/[^:]*node_modules[^:]*:?/g, '') };
}
