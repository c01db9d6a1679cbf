import { join } from 'node:path';
import { expect, it } from 'vitest';
import { tempFolder } from '../../test/support/temp-folder.js';
import { loadTasks } from './task-module.js';

const task = (type: string) => `defineTask({ type: '${type}', run: async () => 1 })`;
const IMPORT = "import { defineTask } from 'taskreel';\n";
const ONE = `${IMPORT}export const a = ${task('a')};`;

async function typesOf(files: Record<string, string | Buffer>) {
  const tasks = await loadTasks(join(tempFolder(files), Object.keys(files)[0]!));
  return tasks.map(({ type }) => type).sort();
}

it.each(['ts', 'mts', 'js', 'mjs'])('loads a .%s module from a folder with nothing installed', async (ending) => {
  const files = { [`my tâsks.${ending}`]: `import 'zod';\nexport * from './more.${ending}';`, [`more.${ending}`]: ONE };
  expect(await typesOf(files)).toEqual(['a']);
});

it('finds each task once, by name, as the default, or in an array or object', async () => {
  const source = `${ONE} export const all = [a, ${task('b')}], limit = 3, none = null; export default { c: ${task('c')} };`;
  expect(await typesOf({ 'tasks.ts': source })).toEqual(['a', 'b', 'c']);
  expect(await typesOf({ 'tasks.ts': `${IMPORT}export default ${task('d')};` })).toEqual(['d']);
});

it('loads a module that Notepad or PowerShell saved', async () => {
  expect(await typesOf({ 'tasks.ts': `\ufeff${ONE}\r\n` })).toEqual(['a']);
  expect(await typesOf({ 'tasks.mjs': Buffer.from(`\ufeff${ONE}`, 'utf16le') })).toEqual(['a']);
});

it('prefers the running copy of the package to one that is installed beside the module', async () => {
  const other = { 'node_modules/taskreel/index.js': 'exports.defineTask = () => ({});' };
  expect(await typesOf({ 'tasks.mjs': ONE, ...other })).toEqual(['a']);
});

it.each([
  [{ 'tasks.ts': 'export const a = 1;' }, /tasks.ts exports no task; export what defineTask returns\.$/],
  [{ 'tasks.ts': '\nexport const a = ;' }, /tasks.ts failed to load: Unexpected token \(.*tasks.ts:2\)\.$/],
  [{ 'tasks.ts': "import 'absent-package';" }, /failed to load: Cannot find module 'absent-package' \(.*tasks.ts\)\.$/],
  [
    { 'tasks.ts': "import './b.js';", 'b.ts': "\n\nthrow new Error('No key');" },
    /failed to load: No key \(.*b.ts:3\)\.$/,
  ],
  [{ 'tasks.ts': "import './b.js';", 'b.ts': Buffer.from("'Zoë';", 'latin1') }, /b.ts is not UTF-8; save it as/],
  [{ 'tasks.ts': "import './b.js';", 'b.ts': Buffer.from('\ufeff1;', 'utf16le') }, /b.ts is not UTF-8; save it as/],
  [{ 'tasks.py': '' }, /tasks.py is not a module; name a file that ends in/],
])('explains in one sentence why %j cannot be used', async (files, sentence) => {
  await expect(typesOf(files)).rejects.toThrow(sentence);
});
