import { createLogger, type Logger } from '../../libs/process/logger.js';
import { CommandError, exitCodes } from '../command-error.js';

const CONNECT_MS = 5000;

/** For a command that talks to NATS itself: where a service would wait for it, this gives up and says why. */
export async function reachNats<Result>(
  open: (logger: Logger, signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  let warning = '';
  const logger = createLogger({
    destination: { write: (line) => (warning = (JSON.parse(line) as { msg: string }).msg) },
  });
  const signal = AbortSignal.timeout(CONNECT_MS);
  return open(logger, signal).catch((error: unknown) => {
    if (error !== signal.reason) throw error;
    throw new CommandError(`${warning.split(';')[0]}; check --nats-url.`, { exitCode: exitCodes.unreachable });
  });
}
