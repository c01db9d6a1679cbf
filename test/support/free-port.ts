import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

const given = new Set<number>();

/**
 * A loopback port for a process that may be killed and started again. It lies below the range that systems use for
 * outgoing connections and for port 0, so nothing takes it by chance in between.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    // Above 10080, to which fetch and browsers refuse to connect.
    const port = randomInt(10_100, 32_000);
    if (given.has(port)) continue;
    given.add(port);
    const free = await new Promise<boolean>((resolve) => {
      const server = createServer().once('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (free) return port;
  }
}
