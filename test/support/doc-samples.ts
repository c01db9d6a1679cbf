import { readFileSync } from 'node:fs';

/**
 * A `ts` block of a page, which is a whole module. A first line such as `// reply.ts` lets later blocks import it. A
 * comment before the fence, `<!-- sample: {"input": 1} -->`, sets the optional fields.
 */
export interface Sample {
  /** Of the opening fence. */
  line: number;
  fileName: string;
  code: string;
  /** False for a sample that is only type-checked, as one that needs a server. */
  run?: boolean;
  input?: unknown;
  /** The payload of every action and signal. */
  answer?: Record<string, unknown>;
}

const BLOCK = /(?:<!-- sample: (.*) -->\s*)?^(?<fence>```(?:ts|typescript)\n(?<code>[^]*?)^```$)/dgm;

export function readSamples(page: string): Sample[] {
  const text = readFileSync(page, 'utf8').replaceAll('\r\n', '\n');
  return [...text.matchAll(BLOCK)].map((match) => {
    const code = match.groups!.code!;
    const line = text.slice(0, match.indices!.groups!.fence![0]).split('\n').length;
    const fileName = /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] ?? `line-${line}.ts`;
    return { line, fileName, code, ...JSON.parse(match[1] ?? '{}') };
  });
}
