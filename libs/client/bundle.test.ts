import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { expect, it } from 'vitest';

async function bundle(entry: string) {
  const { outputFiles, metafile } = await build({
    entryPoints: [`libs/client/${entry}`],
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    external: ['react', '@ai-sdk/react'],
    write: false,
    metafile: true,
  });
  return { gzipped: gzipSync(outputFiles[0]!.contents).length, sources: Object.keys(metafile.inputs) };
}

it('is under 12 kB, minified and gzipped', async () => {
  expect((await bundle('index.ts')).gzipped).toBeLessThan(12_000);
});

it.each(['index.ts', 'react.ts', 'ai.ts', 'ai-react.ts'])('%s takes no code from outside the client', async (entry) => {
  const { sources } = await bundle(entry);
  expect(sources).toContain(`libs/client/${entry}`);
  expect(sources.filter((file) => !file.startsWith('libs/client/'))).toEqual([]);
});

it('has the version and the peers of the main package', () => {
  const { version, peerDependencies } = JSON.parse(readFileSync('libs/client/package.json', 'utf8'));
  expect(JSON.parse(readFileSync('package.json', 'utf8'))).toMatchObject({ version, peerDependencies });
});
