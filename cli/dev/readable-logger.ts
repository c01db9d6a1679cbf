import pretty from 'pino-pretty';
import { createLogger, type Logger } from '../../libs/service/logger.js';

export function createReadableLogger(level: string): Logger {
  const destination = pretty({
    sync: true,
    singleLine: true,
    colorize: process.stdout.isTTY && process.stdout.hasColors(),
    translateTime: 'SYS:HH:MM:ss',
    ignore: 'service',
    messageFormat: '{if service}{service}: {end}{msg}',
  });
  return createLogger({ level, destination });
}
