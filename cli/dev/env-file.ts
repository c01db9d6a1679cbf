import { readFileSync, statSync } from 'node:fs';
import { parse } from 'dotenv';
import { decodeText } from '../text-decoding.js';

/** The files that Next.js reads in development, in its order: a later one wins. */
export const ENV_FILES = ['.env', '.env.development', '.env.local', '.env.development.local'];

/** The keys, and a warning for each value that other tools read differently. A warning never quotes the value. */
export function parseEnvFile(text: string): { env: Record<string, string>; warnings: string[] } {
  const env = parse(text);
  const warnings = [...text.matchAll(/^[ \t]*(?:export )?([\w.-]+)[ \t]*=[ \t]*(.*)/gm)].flatMap(
    ([, key = '', raw = '']) => {
      const value = env[key];
      if (value && raw.startsWith(`${value}#`))
        return `${key} ends at its "#"; put the value in quotes to keep the rest.`;
      if (/\$\{\w+/.test(value ?? '') && !raw.startsWith("'")) return `${key} holds \${…}, which is not expanded.`;
      return [];
    },
  );
  return { env, warnings };
}

/** For the tasks' own keys. It does not reach Taskreel's settings, so it cannot point dev at another installation. */
export function readEnvFiles(): Record<string, string> {
  const keys: Record<string, string> = {};
  for (const file of ENV_FILES) {
    if (!statSync(file, { throwIfNoEntry: false })?.isFile()) continue;
    const { env, warnings } = parseEnvFile(decodeText(readFileSync(file), file));
    for (const warning of warnings) console.error(`In ${file}, ${warning}`);
    Object.assign(keys, env);
  }
  return keys;
}
