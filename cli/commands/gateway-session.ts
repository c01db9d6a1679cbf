import { TaskreelClient, TaskreelError } from '../../libs/client/index.js';
import { CommandError, exitCodes } from '../command-error.js';
import type { CommandSettings } from '../settings.js';
import { oneLine, printableJson } from './terminal-text.js';

export interface Session {
  client: TaskreelClient;
  json: boolean;
  /** Writes `value` to standard output with --json, and otherwise `text`. */
  print(value: unknown, text: string): void;
}

function explain(
  { code, status, message }: TaskreelError,
  { url, token }: CommandSettings<'client'>,
): [string, number] {
  if (code === 'NETWORK_ERROR' || code === 'TIMEOUT') {
    const reason = message.replace(/^Could not reach the gateway: |\.$/g, '');
    return [`No gateway answers at ${url} (${reason}); start one, or name another with --url.`, exitCodes.unreachable];
  }
  if (code === 'UNEXPECTED_RESPONSE' || code === 'ROUTE_NOT_FOUND')
    return [
      `${url} does not answer like a gateway (${message.split('. ')[0]}); check --url and --prefix.`,
      exitCodes.unreachable,
    ];
  if (status === 401 && !token)
    return ['The gateway needs a token; give one in TASKREEL_TOKEN or --token.', exitCodes.unauthorized];
  if (status === 401 || status === 403) return [message, exitCodes.unauthorized];
  if (status === 404) return [message, exitCodes.notFound];
  if (status === 429 || status === 503) return [message, exitCodes.unreachable];
  return [message, (status ?? 500) < 500 ? exitCodes.usage : exitCodes.failed];
}

/** Runs one command against a gateway, and turns a refusal into a sentence and an exit code. */
export async function withSession(
  options: CommandSettings<'client'> & { json: boolean },
  command: (session: Session) => Promise<void>,
): Promise<void> {
  const { url, prefix, token, json } = options;
  const client = new TaskreelClient({ baseUrl: url, prefix, token, maxAttempts: 3 });
  try {
    await command({ client, json, print: (value, text) => console.log(json ? printableJson(value) : text) });
  } catch (error) {
    if (!(error instanceof TaskreelError)) throw error;
    const [message, exitCode] = explain(error, options);
    throw new CommandError(oneLine(message), { exitCode, cause: error });
  }
}
