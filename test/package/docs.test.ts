import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { writeSamples } from '../support/doc-samples.js';

const guides = readdirSync('docs').filter((name) => name.endsWith('.md'));
const PAGES = ['README.md', 'CONTRIBUTING.md', 'SECURITY.md', ...guides.map((name) => `docs/${name}`)];
// The tutorial's files are a Next.js app, which test/browser/tutorial.test.ts builds.
const pages = writeSamples(PAGES.filter((page) => page !== 'docs/tutorial.md'));

const proseOf = (page: string) => readFileSync(page, 'utf8').replace(/^```[^]*?^```/gm, '');
const anchorOf = (heading: string) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

function leadsSomewhere(page: string, link: string) {
  const [path, anchor] = link.split('#');
  const target = path ? join(dirname(page), path) : page;
  if (!existsSync(target)) return false;
  return !anchor || [...proseOf(target).matchAll(/^#+ (.*)/gm)].some(([, heading]) => anchorOf(heading!) === anchor);
}

it('links only to files and headings that exist', () => {
  const links = PAGES.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, link]) => ({ page, link: link! })),
  );
  expect(links).not.toEqual([]);
  expect(links.filter(({ page, link }) => !leadsSomewhere(page, link))).toEqual([]);
});

it('compiles every sample', () => {
  const { options } = ts.parseJsonConfigFileContent(
    ts.readConfigFile('tsconfig.json', ts.sys.readFile).config,
    ts.sys,
    resolve(),
  );
  const paths = pages.flatMap(({ samples }) => samples.map(({ path }) => path));
  expect(paths).not.toEqual([]);
  // A user's project need not mark its type imports.
  const program = ts.createProgram(paths, { ...options, verbatimModuleSyntax: false });
  const problems = pages.flatMap(({ page, samples }) =>
    samples.flatMap(({ path, line }) => {
      const file = program.getSourceFile(path)!;
      return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map((problem) => {
        const offset = file.getLineAndCharacterOfPosition(problem.start ?? 0).line + 1;
        return `${page}:${line + offset}: ${ts.flattenDiagnosticMessageText(problem.messageText, '\n')}`;
      });
    }),
  );
  expect(problems).toEqual([]);
});
