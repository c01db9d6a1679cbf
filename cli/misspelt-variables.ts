import { variableName } from '../libs/process/setting.js';
import { usageError } from './command-error.js';
import { commandSettings } from './settings.js';

/** Kubernetes sets these for a Service whose name begins with "taskreel". */
const SERVICE_LINK = /_SERVICE_(HOST|PORT)(_|$)|_PORT_\d+_(TCP|UDP)/;

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (const letter of from) {
    const above = row;
    row = [];
    above.forEach((cost, index) => {
      const replace = (above[index - 1] ?? Infinity) + (letter === to[index - 1] ? 0 : 1);
      row.push(Math.min(cost + 1, (row[index - 1] ?? Infinity) + 1, replace));
    });
  }
  return row.at(-1) ?? 0;
}

/**
 * A misspelt variable would silently leave its default in force, so one that is close to a setting is refused.
 * Any other unknown name may be the user's own; those are returned, for a warning.
 */
export function checkVariables(env: NodeJS.ProcessEnv): string[] {
  const known = Object.values(commandSettings)
    .flatMap((table) => Object.entries(table))
    .flatMap(([key, { secret }]) => (secret ? [variableName(key), `${variableName(key)}_FILE`] : [variableName(key)]));
  const unknown = Object.keys(env).filter(
    (name) =>
      /^TASKREEL_/i.test(name) && !known.includes(name) && !SERVICE_LINK.test(name) && !env[name]?.startsWith('tcp://'),
  );
  for (const name of unknown) {
    const plain = name.toUpperCase().replace(/_(MS|BYTES|SECONDS)$/, '');
    const [nearest] = known
      .map((candidate) => ({ candidate, distance: editDistance(plain, candidate) }))
      .filter(({ candidate, distance }) => distance <= (candidate.length > 13 ? 2 : 1) || sameLetters(plain, candidate))
      .sort((a, b) => a.distance - b.distance);
    if (nearest) throw usageError(`${name} is not a setting; did you mean ${nearest.candidate}?`);
  }
  return unknown;
}

function sameLetters(a: string, b: string): boolean {
  return [...a].sort().join('') === [...b].sort().join('');
}
