import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { afterAll } from 'vitest';
import { randomId } from '../../libs/core/ids.js';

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

const BLOCK = /(?:<!-- sample: (.*) -->\s*)?^(?<fence>```(?<language>tsx?)\n(?<code>[^]*?)^```$)/dgm;

function readSamples(page: string): Sample[] {
  const text = readFileSync(page, 'utf8').replaceAll('\r\n', '\n');
  return [...text.matchAll(BLOCK)].map((match) => {
    const code = match.groups!.code!;
    const line = text.slice(0, match.indices!.groups!.fence![0]).split('\n').length;
    const fileName = /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] ?? `line-${line}.${match.groups!.language}`;
    return { line, fileName, code, ...JSON.parse(match[1] ?? '{}') };
  });
}

/** Writes each page's samples to a folder inside the project, so that their imports resolve as a user's do. */
export function writeSamples(pages: string[]) {
  const root = resolve('.taskreel', `doc-samples-${randomId()}`);
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return pages.map((page) => {
    const folder = join(root, basename(page, '.md'));
    mkdirSync(folder, { recursive: true });
    const samples = readSamples(page).map((sample) => ({ ...sample, path: join(folder, sample.fileName) }));
    for (const { path, code } of samples) writeFileSync(path, code, { flag: 'wx' });
    return { page, samples };
  });
}
