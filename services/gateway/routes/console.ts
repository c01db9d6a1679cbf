import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { FastifyInstance } from 'fastify';

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cache-control': 'no-cache',
};

const ASSET_TYPES = {
  'main.js': 'text/javascript; charset=utf-8',
  'style.css': 'text/css; charset=utf-8',
  'icon.svg': 'image/svg+xml',
};

interface Asset {
  plain: Buffer;
  gzipped: Buffer;
  etag: string;
}

/** Found from the package's root, since the bundle is in dist/ even when this file runs from source. */
async function readAsset(name: string): Promise<Asset> {
  const root = dirname(createRequire(import.meta.url).resolve('taskreel/package.json'));
  const plain = await readFile(join(root, 'dist/console', name));
  const etag = `W/"${createHash('sha256').update(plain).digest('base64url')}"`;
  return { plain, gzipped: await promisify(gzip)(plain), etag };
}

/** Every address is relative, since a proxy may serve the gateway under a path that the gateway never sees. */
function pageOf(assets: string, apiPrefix: string): string {
  const attribute = (text: string): string => text.replace(/["&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  return `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>Taskreel</title>
    <link rel="icon" href="${assets}/icon.svg">
    <link rel="stylesheet" href="${assets}/style.css">
    <script type="module" src="${assets}/main.js"></script>
  </head>
  <body data-api-prefix="${attribute(apiPrefix)}">
    <noscript>The console needs JavaScript.</noscript>
  </body>
</html>
`;
}

/** The files hold no data and need no credential. The page calls the API as any other client does. */
export function registerConsole(app: FastifyInstance, apiPrefix: string): void {
  const rootPrefix = app.prefix.replace(/\/$/, '');
  const fromRoot = apiPrefix.slice(rootPrefix.length).replace(/^\/+/, '/');
  // One route for both spellings: a host that ignores trailing slashes would refuse two as duplicates.
  void app.register(
    async (scope) => {
      scope.get('/', ({ url }, reply) => {
        const page = pageOf(url.split('?')[0]?.endsWith('/') ? '.' : 'console', fromRoot);
        return reply.headers(HEADERS).type('text/html; charset=utf-8').send(page);
      });
    },
    { prefix: '/console' },
  );

  for (const [name, type] of Object.entries(ASSET_TYPES)) {
    let asset: Asset | undefined;
    app.get(`/console/${name}`, async ({ headers }, reply) => {
      asset ??= await readAsset(name);
      reply.headers({ ...HEADERS, etag: asset.etag, vary: 'Accept-Encoding' }).type(type);
      if (headers['if-none-match'] === asset.etag) return reply.code(304).send();
      if (!/\bgzip\b(?!\s*;\s*q=0(?!\.\d*[1-9]))/.test(String(headers['accept-encoding']))) return asset.plain;
      return reply.header('content-encoding', 'gzip').send(asset.gzipped);
    });
  }
}
