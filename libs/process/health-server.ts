import { createServer } from 'node:http';
import { listen } from './listen.js';
import { METRICS_CONTENT_TYPE, type Telemetry } from './telemetry/telemetry.js';

export interface Readiness {
  ready: boolean;
  /** By part of the service: "ok", or what is wrong. */
  checks: Record<string, string>;
}

export interface HealthServer {
  port: number;
  close(): Promise<void>;
}

/** `/health` says that the process is alive, even while the broker is away. `/ready` says that it can do its work. */
export async function startHealthServer(
  host: string,
  port: number,
  ready: () => Promise<Readiness>,
  telemetry: Telemetry = {},
): Promise<HealthServer> {
  async function answer(path: string | undefined): Promise<[status: number, body: object | string]> {
    if (path === '/health') return [200, { status: 'ok' }];
    if (path === '/metrics' && telemetry.scrape) {
      return telemetry.scrape().then(
        (text) => [200, text],
        (error: unknown) => [500, String(error)],
      );
    }
    if (path !== '/ready')
      return [404, { code: 'NOT_FOUND', message: 'This port serves /health, /ready and /metrics.' }];
    const readiness = await ready().catch((error: unknown) => ({ ready: false, checks: { probe: String(error) } }));
    return [readiness.ready ? 200 : 503, readiness];
  }

  const server = createServer((request, response) => {
    void answer(request.url?.split('?')[0]).then(([status, body]) => {
      const isText = typeof body === 'string';
      response.writeHead(status, {
        'content-type': isText ? METRICS_CONTENT_TYPE : 'application/json',
        'cache-control': 'no-store',
      });
      response.end(isText ? body : JSON.stringify(body));
    });
  });
  return {
    port: await listen(server, host, port, '--health-port'),
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
