// Lets `npm start` and `npm test` work in a fresh clone, and after a pull that changed the lock file.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

/** @type {(path: string) => { version?: string, packages?: Record<string, { version: string, optional?: boolean }> }} */
const readJson = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : {});

const missing = Object.entries(readJson('package-lock.json').packages ?? {}).some(
  ([path, locked]) => path !== '' && !locked.optional && readJson(`${path}/package.json`).version !== locked.version,
);
if (missing) execSync('npm ci --ignore-scripts --include=dev --loglevel=error', { stdio: 'inherit' });
