// Turns each source file into one file in dist/, and bundles the console's page. Type declarations come from tsc,
// in `npm run build`.
import { chmodSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { writeEntryStubs } from './entry-points.mjs';

const page = 'console';

const sources = ['protocol', 'libs', 'services', 'cli']
  .filter((folder) => existsSync(folder))
  .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((file) => join(folder, file)))
  .filter((file) => /\.tsx?$/.test(file) && !/\.(test|d)\.tsx?$|node_modules|[\\/]dist[\\/]/.test(file));

await Promise.all([
  build({ entryPoints: sources, outdir: 'dist', outbase: '.', format: 'esm', target: 'es2023', logLevel: 'error' }),
  build({
    entryPoints: ['main.tsx', 'style.css', 'icon.svg'].map((file) => join(page, file)),
    outdir: 'dist/console',
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2023',
    loader: { '.svg': 'copy' },
    logLevel: 'error',
  }),
]);
writeEntryStubs('.');
if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
