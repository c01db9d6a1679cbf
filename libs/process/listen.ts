import type { Server } from 'node:net';
import { SettingError } from './setting.js';

/** Turns a failure to listen into one sentence that names the flag. Any other error comes back as it is. */
export function explainListenError(error: unknown, host: string, port: number, flag: string): unknown {
  switch (error instanceof Error && 'code' in error && error.code) {
    case 'EADDRINUSE':
      return new SettingError(`Port ${port} is already in use; stop what is using it or choose another with ${flag}.`);
    case 'EACCES':
      return new SettingError(`This user may not listen on port ${port}; choose another with ${flag}.`);
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return new SettingError(`Cannot listen on ${host}, which is not an address of this machine.`);
    default:
      return error;
  }
}

/** Resolves to the port, which the system chooses if `port` is 0. */
export function listen(server: Server, host: string, port: number, flag: string): Promise<number> {
  return new Promise((resolve, reject) => {
    server.once('error', (error) => reject(explainListenError(error, host, port, flag)));
    server.listen(port, host, () => {
      const address = server.address();
      resolve(typeof address === 'object' && address ? address.port : port);
    });
  });
}
