import pretty from 'pino-pretty';
import { createLogger, type Logger } from '../../libs/process/logger.js';

/** What the banner already says, and what each service would repeat about the broker's version. */
const NOISE = /"msg":"(Server listening at|NATS \S+ is fine for development)/;

export function createReadableLogger(level: string): Logger {
  const screen = pretty({
    sync: true,
    singleLine: true,
    colorize: process.stdout.isTTY && process.stdout.hasColors(),
    translateTime: 'SYS:HH:MM:ss',
    ignore: 'service',
    messageFormat: '{if service}{service}: {end}{msg}',
  });
  const write = (line: string): unknown => NOISE.test(line) || screen.write(line);
  return createLogger({ level, destination: { write } });
}
