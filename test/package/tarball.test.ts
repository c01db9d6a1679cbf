import { exec } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { copyCheckout, ROOT, userEnvironment } from '../support/checkout.js';
import { startDev } from '../support/dev.js';
import { commonJs } from './projects/commonjs.js';
import { nest } from './projects/nest.js';
import { next } from './projects/next.js';
import type { Project } from './projects/project.js';
import { workspace } from './projects/workspace.js';
import { TYPE_SETTINGS, typeProblems } from './type-settings.js';

const env = {
  ...userEnvironment(),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
};
// With no install scripts, as in the Docker image and under pnpm.
const NPM_INSTALL = 'npm install --ignore-scripts --loglevel=error';

const root = realpathSync(mkdtempSync(join(tmpdir(), 'taskreel-tarball-')));
const clone = join(root, 'clone');

async function sh(cwd: string, command: string) {
  await promisify(exec)(command, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
}

function writeProject(files: Project['files']) {
  const folder = mkdtempSync(join(root, 'project-'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
  }
  return folder;
}

beforeAll(async () => {
  // A copy is packed, because packing rebuilds dist/, which other tests are running.
  copyCheckout(clone, (file) => file !== 'node_modules');
  symlinkSync(join(ROOT, 'node_modules'), join(clone, 'node_modules'));
  await sh(clone, 'npm pack --loglevel=error && mv taskreel-*.tgz ../taskreel.tgz');
  await sh(join(clone, 'libs/client'), `npm pack --loglevel=error && mv taskreel-*.tgz "${root}/client.tgz"`);
});
afterAll(() => rmSync(root, { recursive: true, force: true }));

it.each(['taskreel.tgz', 'client.tgz'])('gives publint and arethetypeswrong nothing to report in %s', async (name) => {
  await sh(clone, `node_modules/.bin/publint run ../${name} --strict`);
  await sh(clone, `node_modules/.bin/attw ../${name} --no-definitely-typed`);
});

it.each([nest, next, workspace, commonJs])('runs a task in $name', async (project) => {
  const top = writeProject(project.files);
  await sh(top, project.install ?? NPM_INSTALL);
  const cwd = join(top, project.folder ?? '');
  const program = [process.execPath, join(cwd, 'node_modules/taskreel/dist/cli/main.js')];
  const dev = await startDev([project.module], { cwd, env, program });
  expect(await dev.api.run('check')).toEqual(project.result);
});

describe('the types of every entry point', () => {
  let project: string;

  beforeAll(async () => {
    const { devDependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
    project = writeProject({ 'package.json': { dependencies: { taskreel: 'file:../taskreel.tgz' } } });
    await sh(project, NPM_INSTALL);
    // The optional peers are large, so this checkout lends its own.
    for (const name of [...Object.keys(peerDependencies), '@types/node', '@types/react']) {
      expect(devDependencies).toHaveProperty([name]);
      const link = join(project, 'node_modules', name);
      mkdirSync(dirname(link), { recursive: true });
      rmSync(link, { recursive: true, force: true });
      symlinkSync(join(ROOT, 'node_modules', name), link);
    }
  });

  it.each(TYPE_SETTINGS)('work under %s', (_, ending, compilerOptions) => {
    expect(typeProblems(project, ending, compilerOptions)).toEqual([]);
  });
});
