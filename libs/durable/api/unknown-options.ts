// These options were once ignored in silence, so a program that passes a wrong one is warned and goes on.
import { isObject } from './argument.js';

/** Names that other systems use, and ours for the same idea. */
const SYNONYMS: [RegExp, string[]][] = [
  [/retr|attempts/i, ['retryStrategy', 'maxAttempts']],
  [/backoff/i, ['retryStrategy']],
  [/^(limit|parallel|parallelism)$/i, ['maxConcurrency']],
  [/deadline|ttl|expire/i, ['timeout']],
  [/^(factor|multiplier)$/i, ['backoffRate']],
];
const MIN_LIKENESS = 0.45;

/** Every option of a config. The compiler asks for a new one to be added. */
export type OptionNames<Config> = Record<keyof Config, true>;

/** One sentence for each option that is not known. */
export function unknownOptions(config: unknown, what: string, names: object): string[] {
  if (!isObject(config)) return [];
  const known = Object.keys(names);
  return Object.keys(config)
    .filter((option) => !known.includes(option) && config[option] !== undefined)
    .map((option) => {
      const likely = likelyOption(option, known);
      const hint = likely ? `Did you mean "${likely}"?` : `The options are ${known.join(', ')}.`;
      return `${what} has no option ${JSON.stringify(option.slice(0, 100))}, and ignores it. ${hint}`;
    });
}

const warned = new Set<string>();

/** For a function that is called outside any task, and so has no task's log to write to. */
export function warnOfUnknownOptions(config: unknown, what: string, names: object): void {
  for (const warning of unknownOptions(config, what, names)) {
    if (warned.size < 100 && !warned.has(warning)) process.emitWarning(warning, 'TaskreelWarning');
    if (warned.size < 100) warned.add(warning);
  }
}

function likelyOption(option: string, known: string[]): string | undefined {
  const synonyms = SYNONYMS.flatMap(([pattern, ours]) => (pattern.test(option) ? ours : []));
  const score = (name: string): number => likeness(option, name) + (synonyms.includes(name) ? MIN_LIKENESS : 0);
  return known.filter((name) => score(name) >= MIN_LIKENESS).sort((a, b) => score(b) - score(a))[0];
}

/** The share of their pairs of letters that two names have in common. */
function likeness(a: string, b: string): number {
  const pairs = (name: string): string[] => [...name.slice(1)].map((_, at) => name.slice(at, at + 2).toLowerCase());
  const [ofA, ofB] = [pairs(a), pairs(b)];
  return (2 * ofA.filter((pair) => ofB.includes(pair)).length) / (ofA.length + ofB.length);
}
