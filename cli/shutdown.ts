import { once } from 'node:events';
import { exitCodes } from './command-error.js';

/** Time for what follows the grace period: handing tasks over and closing connections. */
const OVERTIME_MS = 5000;

/** Under `npm start` or `npx`, one Ctrl-C arrives twice: from the terminal and from npm. Signals this close count as one. */
const REPEATED_SIGNAL_MS = 500;

/** Aborts at SIGINT or SIGTERM. A second signal, or a stop that overruns, ends the process at once. */
export function shutdownSignal(graceMs: number): AbortSignal {
  const controller = new AbortController();
  let firstAt = 0;
  function onSignal(): void {
    if (controller.signal.aborted) {
      if (Date.now() - firstAt > REPEATED_SIGNAL_MS) process.exit(exitCodes.interrupted);
      return;
    }
    firstAt = Date.now();
    controller.abort();
    setTimeout(() => {
      console.error(`Taskreel did not stop within ${(graceMs + OVERTIME_MS) / 1000}s, so it is exiting now.`);
      process.exit(exitCodes.failed);
    }, graceMs + OVERTIME_MS).unref();
  }
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return controller.signal;
}

export async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}
