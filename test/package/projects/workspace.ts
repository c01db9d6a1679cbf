import type { Project } from './project.js';

export const workspace: Project = {
  name: 'a pnpm workspace',
  install: 'npx --yes pnpm@10.34.10 install --ignore-scripts --no-frozen-lockfile --prefer-offline',
  folder: 'apps/jobs',
  module: 'src/tasks.ts',
  result: { prompt: 'Be brief.', timeoutMs: 120_000 },
  files: {
    'package.json': { private: true },
    'pnpm-workspace.yaml': 'packages:\n  - apps/*\n  - packages/*\n',
    'packages/tsconfig/package.json': { name: '@shop/tsconfig' },
    'packages/tsconfig/base.json': { compilerOptions: { target: 'ES2022', module: 'NodeNext', strict: true } },
    // Only this package can see `ms`, and only the app has Taskreel.
    'packages/prompts/package.json': {
      name: '@shop/prompts',
      type: 'module',
      exports: { '.': './src/index.ts' },
      dependencies: { ms: '2.1.3' },
      devDependencies: { '@shop/tsconfig': 'workspace:*' },
    },
    'packages/prompts/tsconfig.json': {
      extends: '@shop/tsconfig/base.json',
      compilerOptions: { paths: { '~/*': ['./src/*'] } },
    },
    'packages/prompts/src/index.ts': "export * from '~/settings.js';",
    'packages/prompts/src/system.txt': 'Be brief.',
    'packages/prompts/src/settings.ts': `
      import { readFile } from 'node:fs/promises';
      import ms from 'ms';

      export const prompt = await readFile(new URL('system.txt', import.meta.url), 'utf8');
      export const timeoutMs: number = ms('2m');`,
    'apps/jobs/package.json': {
      name: '@shop/jobs',
      type: 'module',
      dependencies: { taskreel: 'file:../../../taskreel.tgz', '@shop/prompts': 'workspace:*' },
      devDependencies: { '@shop/tsconfig': 'workspace:*' },
    },
    'apps/jobs/tsconfig.json': {
      extends: '@shop/tsconfig/base.json',
      compilerOptions: { paths: { '~/*': ['./src/*'] } },
    },
    'apps/jobs/src/settings.ts': "export const type = 'check';",
    'apps/jobs/src/tasks.ts': `
      import { prompt, timeoutMs } from '@shop/prompts';
      import { defineTask } from 'taskreel';
      import { z } from 'zod';
      import { type } from '~/settings.js';

      export const check = defineTask({ type, input: z.object({}), run: async () => ({ prompt, timeoutMs }) });`,
  },
};
