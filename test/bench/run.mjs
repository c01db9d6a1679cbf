// Installs the peers, builds Taskreel and the harness, and runs the harness on the Node that every system shares.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const here = fileURLToPath(new URL('.', import.meta.url));
const node = `${here}node_modules/node/bin/node`;
if (!existsSync(node)) execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd: here, stdio: 'inherit' });
execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: `${here}../..`, stdio: 'inherit' });
await build({
  entryPoints: [`${here}main.ts`, ...readdirSync(`${here}programs`).map((file) => `${here}programs/${file}`)],
  outdir: `${here}dist`,
  entryNames: '[name]',
  bundle: true,
  packages: 'external',
  external: ['taskreel'],
  platform: 'node',
  format: 'esm',
  logLevel: 'error',
});
process.exit(spawnSync(node, [`${here}dist/main.js`, ...process.argv.slice(2)], { stdio: 'inherit' }).status ?? 1);
