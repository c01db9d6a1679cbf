import { currentExecution } from '../../libs/durable/engine.js';
import { createLogger, type Logger } from '../../libs/process/index.js';

/**
 * Keeps one task's stray error from ending the process, and with it every other task. An unhandled rejection is logged.
 * An uncaught exception fails the task whose code threw it; one that belongs to no task still ends the process.
 */
export function catchStrayErrors(logger: Logger = createLogger({ service: 'worker' })): void {
  process.on('unhandledRejection', (error) => {
    logger.error({ err: error }, 'A promise was rejected and nothing awaited it.');
  });
  process.on('uncaughtException', (error) => {
    const execution = currentExecution();
    if (execution) {
      logger.error({ err: error }, "A task's code threw outside its handler's promise.");
      execution.fail(error);
    } else {
      logger.fatal({ err: error }, 'An exception that belongs to no task was not caught.');
      process.exit(1);
    }
  });
}
