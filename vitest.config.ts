import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { defineConfig } from 'vitest/config';

const { paths } = JSON.parse(readFileSync('tsconfig.json', 'utf8')).compilerOptions;
const alias = Object.entries<string[]>(paths).map(([name, [file = '']]) => ({
  find: new RegExp(`^${name}$`),
  replacement: resolve(file),
}));

/** Suites that need more than Node and npm, or more than a few minutes. Each has a folder in test/, and an npm script runs it. */
const separate = ['browser', 'interop', 'package', 'faults', 'survival', 'compose'];

export default defineConfig({
  resolve: { alias },
  test: {
    globalSetup: 'test/support/global-setup.ts',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait on other processes, so more files than cores can run at once.
    maxWorkers: 3,
    projects: [
      {
        extends: true,
        test: {
          name: 'default',
          include: ['**/*.test.{ts,tsx}'],
          exclude: ['**/node_modules/**', '**/dist/**', ...separate.map((name) => `test/${name}/**`)],
        },
      },
      ...separate.map((name) => ({
        extends: true as const,
        test: { name, include: [`test/${name}/**/*.test.ts`], testTimeout: 300_000, hookTimeout: 300_000 },
      })),
    ],
  },
});
