import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { CommandError, messageOf, usageError } from '../command-error.js';
import { ownPackage } from '../own-package.js';
import { shellWord } from '../shell-word.js';
import { TASKS, TASKS_TEST, TSCONFIG } from './project-template.js';

const asJson = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;

/**
 * The project depends on the copy that is running, which may not have come from a registry. A clone is linked. An
 * installed copy goes into the project as a tarball, because npm would try to build a link to it.
 */
function provideTaskreel(folder: string): string {
  if (existsSync(join(ownPackage.folder, 'scripts'))) return `file:${ownPackage.folder}`;
  const tarball = `taskreel-${ownPackage.version}.tgz`;
  const parts = ['package.json', 'LICENSE', 'dist'].map((part) => `${basename(ownPackage.folder)}/${part}`);
  execFileSync('tar', ['-czf', tarball, '-C', dirname(ownPackage.folder), ...parts], { cwd: folder });
  return `file:${tarball}`;
}

function manifest(folder: string): object {
  const name = basename(resolve(folder))
    .toLowerCase()
    .match(/[a-z0-9]+/g)
    ?.join('-');
  return {
    name: name ?? 'tasks',
    private: true,
    type: 'module',
    scripts: { dev: 'taskreel dev tasks.ts', test: 'vitest run' },
    dependencies: { taskreel: provideTaskreel(folder), zod: ownPackage.dependencies.zod },
    devDependencies: { vitest: ownPackage.devDependencies.vitest },
  };
}

/** Never overwrites a file. In an existing project it adds only what is missing. */
export async function init(folder: string): Promise<void> {
  const exists = (name: string): boolean => existsSync(join(folder, name));
  const taken = ['tasks.ts', 'tasks.test.ts'].find(exists);
  if (taken) throw usageError(`${join(folder, taken)} already exists; name another folder.`);

  const files = Object.entries<() => string>({
    'tasks.ts': (): string => TASKS,
    'tasks.test.ts': (): string => TASKS_TEST,
    'package.json': () => asJson(manifest(folder)),
    'tsconfig.json': () => asJson(TSCONFIG),
    '.gitignore': (): string => 'node_modules\n.taskreel\n.env\n',
  }).filter(([name]) => !exists(name));
  const install = exists('package.json') ? 'npm install zod && npm install --save-dev vitest' : 'npm install';
  try {
    await mkdir(folder, { recursive: true });
    for (const [name, text] of files) await writeFile(join(folder, name), text(), { flag: 'wx' });
  } catch (cause) {
    throw new CommandError(`Cannot create a project in ${folder} (${messageOf(cause)}).`, { cause });
  }

  const enter = resolve(folder) === resolve() ? [] : [`cd ${shellWord(folder)}`];
  const steps = [...enter, install, 'npx vitest run', 'npx taskreel dev tasks.ts'];
  console.log(`Created ${files.map(([name]) => name).join(', ')}. Next:\n\n  ${steps.join('\n  ')}`);
}
