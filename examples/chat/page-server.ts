import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

export interface PageConfig {
  gatewayUrl: string;
  /** The name of a real model. Without one, the page says that a script is answering. */
  model?: string;
}

/** Bundles the page and serves it on loopback. Any static host would do. */
export async function servePage(config: PageConfig, port = 0): Promise<{ url: string; server: Server }> {
  const path = (name: string): string => fileURLToPath(new URL(`page/${name}`, import.meta.url));
  const { outputFiles } = await build({
    entryPoints: [path('main.tsx')],
    bundle: true,
    write: false,
    format: 'esm',
    define: { CONFIG: JSON.stringify(config) },
  });
  const files = new Map([
    ['/', ['text/html', await readFile(path('index.html'), 'utf8')]],
    ['/style.css', ['text/css', await readFile(path('style.css'), 'utf8')]],
    ['/main.js', ['text/javascript', outputFiles[0]?.text]],
  ]);

  const server = createServer((request, response) => {
    const [type, body] = files.get(request.url?.split('?')[0] ?? '') ?? ['text/plain'];
    response.writeHead(body ? 200 : 404, { 'content-type': `${type}; charset=utf-8` }).end(body ?? 'Not found');
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, server };
}
