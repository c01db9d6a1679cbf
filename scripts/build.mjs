// Turns each source file into one file in dist/. Type declarations come from tsc, in `npm run build`.
import { chmodSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const sources = ['protocol', 'libs', 'services', 'cli']
  .filter((folder) => existsSync(folder))
  .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((file) => join(folder, file)))
  .filter((file) => /\.tsx?$/.test(file) && !/\.(test|d)\.tsx?$|node_modules|[\\/]dist[\\/]/.test(file));

await build({ entryPoints: sources, outdir: 'dist', outbase: '.', format: 'esm', target: 'es2023', logLevel: 'error' });
if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
