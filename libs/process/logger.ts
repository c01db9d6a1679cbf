import { pino, type DestinationStream, type Logger } from 'pino';

export type { Logger };

const SECRET_FIELDS = ['token', 'authorization', 'cookie', 'password', 'apiKey', 'jwtSecret', 'apiKeys'];

const SECRETS_IN_TEXT: [RegExp, string][] = [
  [/\beyJ[\w-]+\.[\w-]+\.[\w-]*/g, '[redacted]'],
  [/\b(Bearer )[\w.~+/=-]{8,}/gi, '$1[redacted]'],
  [/([?&](?:access_?token|token|api_?key)=)[^&\s"\\]+/gi, '$1[redacted]'],
  [/(:\/\/)[^/\s"\\]+@/g, '$1[redacted]@'],
  // A callback's id is its credential.
  [/(\/callbacks\/)[^/\s"\\]+(?=\/)/g, '$1[redacted]'],
];

/** Catches credentials inside URLs, messages and stack traces, where redaction by field cannot. */
export function redact(line: string): string {
  return SECRETS_IN_TEXT.reduce((text, [pattern, replacement]) => text.replace(pattern, replacement), line);
}

export interface LoggerOptions {
  service?: string;
  level?: string;
  /** Receives one JSON line at a time. Standard output by default. */
  destination?: DestinationStream;
}

export function createLogger({ service, level = 'info', destination }: LoggerOptions = {}): Logger {
  return pino(
    {
      level,
      base: service === undefined ? {} : { service },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      redact: {
        paths: [...SECRET_FIELDS, 'headers', 'req.headers', 'err.headers'],
        censor: '[redacted]',
      },
      hooks: { streamWrite: redact },
    },
    destination,
  );
}
