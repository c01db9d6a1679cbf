import { symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { tempFolder } from '../../test/support/temp-folder.js';
import { runCli } from '../../test/support/test-process.js';

type Files = Record<string, string | Buffer>;

const task = (type: string) => `defineTask({ type: '${type}', run: async () => 1 })`;
const IMPORT = "import { defineTask } from 'taskreel';\n";
const ONE = `${IMPORT}export const a = ${task('a')};`;
const tsconfig = (compilerOptions: object, rest = {}) => JSON.stringify({ compilerOptions, ...rest });
const built = (name: string) => JSON.stringify(pathToFileURL(resolve(`dist/cli/loader/${name}.js`)));

/** In a process of its own, since the test runner has its own ways with imports and stacks. */
const SCRIPT = `
  const { loadModule } = await import(${built('user-module')});
  const { loadTasks } = await import(${built('task-module')});
  const [what, ...paths] = process.argv.slice(1);
  const load = what === 'types' ? async (path) => (await loadTasks(path)).map(({ type }) => type).sort() : loadModule;
  const results = [];
  for (const path of paths) results.push(await load(path).catch((error) => error.message));
  console.log(JSON.stringify(results));`;

async function loadAll(what: 'types' | 'exports', cwd: string, paths: string[], env = {}) {
  const program = [process.execPath, '--expose-gc', '--input-type=module', '-e', SCRIPT];
  const { stdout, stderr } = await runCli([what, ...paths], { cwd, program, env });
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

/** What the first file exports, or why it does not load. `installed` are packages that this repository lends. */
async function exportsOf(files: Files, installed: string[] = []) {
  const cwd = tempFolder({ ...files, 'node_modules/.keep': '' });
  for (const name of installed) symlinkSync(resolve('node_modules', name), join(cwd, 'node_modules', name));
  return (await loadAll('exports', cwd, [Object.keys(files)[0]!]))[0];
}

it('finds each task once, in any kind of file, with nothing installed or another copy of the package', async () => {
  const REQUIRE = "const { defineTask } = require('taskreel'); require('zod');";
  const modules: Files = {
    ...Object.fromEntries(
      ['ts', 'mts', 'cts', 'tsx', 'js', 'mjs', 'jsx'].map((ending) => [
        `my tâsks.${ending}`,
        "import 'zod'; import 'zod/v4'; import 'server-only'; export * from './more.js';",
      ]),
    ),
    'default.ts': `${IMPORT}export default ${task('a')};`,
    'lists.ts': `${ONE} export const all = [a], limit = 3, none = null; export default { a };`,
    'object.cjs': `${REQUIRE} module.exports = { a: ${task('a')} };`,
    'list.cjs': `${REQUIRE} exports.all = [${task('a')}];`,
    'single.js': `${REQUIRE} module.exports = ${task('a')};`,
    'notepad.ts': `\ufeff${ONE}\r\n`,
    'powershell.mjs': Buffer.from(`\ufeff${ONE}`, 'utf16le'),
    'script.ts': `#!/usr/bin/env node\n${ONE}`,
    'CAPITALS.TS': ONE,
    'other/tasks.mjs': ONE,
  };
  const cwd = tempFolder({ ...modules, 'more.ts': ONE, 'other/node_modules/taskreel/index.js': '' });
  const paths = Object.keys(modules);
  const types = await loadAll('types', cwd, paths);
  expect(paths.map((path, at) => [path, types[at]])).toEqual(paths.map((path) => [path, ['a']]));
});

it('explains in one sentence why a module cannot be used', async () => {
  const cases: [path: string, source: string, sentence: string | RegExp][] = [
    ['none.ts', 'export const a = 1;', 'none.ts exports no task; export what defineTask returns.'],
    ['syntax.ts', '\nexport const a = ;', 'syntax.ts failed to load: Unexpected ";" (syntax.ts:2).'],
    ['package.ts', "import 'absent';", "Cannot find module 'absent' (package.ts)."],
    ['typo.mjs', "import 'zod'; import './lib/databse.js';", "Cannot find module './lib/databse.js' (typo.mjs)."],
    ['throws.ts', "import './my (old) lib/b.js';", 'failed to load: No key (my (old) lib/b.ts:4).'],
    ['bytes.ts', "import './russian.js';", 'russian.ts is not text in UTF-8'],
    ['json.ts', "import './broken.json';", /JSON.* \(broken.json\)\.$/],
    ['style.ts', "import './a.css';", 'read a .css file with node:fs (a.css).'],
    ['sync.cjs', "require('./waits.ts');", 'top-level await must be loaded by import, not by require (waits.ts).'],
    ['extends/a.ts', '', /'@tsconfig\/absent' not found.* \(extends\/tsconfig.json\)\.$/],
    ['metadata/a.ts', '@Object class A {}', /sets emitDecoratorMetadata, which needs the project's own compiler/],
    ['tasks.py', '', 'tasks.py is not a module; name a file that ends in'],
  ];
  const cwd = tempFolder({
    ...Object.fromEntries(cases),
    'my (old) lib/b.ts': "interface A {\n}\n\nthrow new Error('No key');",
    'russian.ts': Buffer.from('27cff0e8e2e5f227', 'hex'),
    'broken.json': '{,}',
    'a.css': '',
    'waits.ts': 'export const a = await 1;',
    'extends/tsconfig.json': '{ "extends": "@tsconfig/absent" }',
    'metadata/tsconfig.json': tsconfig({ experimentalDecorators: true, emitDecoratorMetadata: true }),
  });
  const messages = await loadAll(
    'types',
    cwd,
    cases.map(([path]) => path),
  );
  cases.forEach(([, , sentence], at) => expect(messages[at]).toMatch(sentence));
});

describe('a project', () => {
  it('resolves aliases, sources, JSON and packages from JavaScript as from TypeScript', async () => {
    const exported = await exportsOf({
      'tasks.mjs': `
        export { name } from '@/name';
        export { base } from 'lib/base';
        export { own } from '#own';
        export { fresh } from './src/uses-twin.ts';
        export { default as data } from './data.json' with { type: 'json' };
        export { size } from './data.json';
        export { condition } from 'dual';
        export const late = (await import('@/' + 'name')).name;`,
      'package.json': '{ "imports": { "#own": "./src/own.js" } }',
      'tsconfig.json': '\ufeff{ /* a comment */ "extends": "./base.json", }',
      'base.json': tsconfig({ baseUrl: '.', paths: { '@/*': ['absent/*', 'src/*'] }, customConditions: ['source'] }),
      'src/name/index.ts': Buffer.from("\ufeffexport const name: string = 'Zoë';", 'utf16le'),
      'src/own.ts': 'export const own = 1;',
      'src/uses-twin.ts': "export * from './twin.js';",
      'src/twin.ts': 'export const fresh = true;',
      'src/twin.js': 'export const fresh = false;',
      'lib/base.ts': 'export const base = 2;',
      'data.json': '\ufeff{ "size": 3 }',
      'node_modules/dual/package.json': '{ "exports": { "source": "./a.ts", "default": "./absent.js" } }',
      'node_modules/dual/a.ts': "export const condition: string = 'source';",
    });
    const data = { size: 3 };
    expect(exported).toEqual({
      name: 'Zoë',
      late: 'Zoë',
      base: 2,
      own: 1,
      fresh: true,
      data,
      ...data,
      condition: 'source',
    });
  });

  it('compiles each file by the tsconfig that covers it', async () => {
    const FIELD = 'class A { field?: string }; export const keys = Object.keys(new A());';
    const exported = await exportsOf({
      'src/tasks.ts': `
        export { keys as defined } from '~/field';
        export { keys as assigned } from '../old/field';
        export { seen } from '../old/entity';
        export { kind } from './standard';
        export { name } from '../plain/a.js';`,
      'tsconfig.json': '{ "files": [], "references": [{ "path": "./tsconfig.app.json" }] }',
      'tsconfig.app.json': tsconfig({ target: 'es2022', paths: { '~/*': ['./src/*'] } }, { include: ['src'] }),
      'src/field.ts': FIELD,
      'src/standard.ts': 'export let kind; @((_: unknown, context: any) => void (kind = context.kind)) class A {}',
      'old/tsconfig.json': tsconfig({ target: 'es2020', experimentalDecorators: true }),
      'old/field.ts': FIELD,
      'old/entity.ts': `
        export const seen: string[] = [];
        const Column = () => (target: object, key: string) => void seen.push(target.constructor.name + '.' + key);
        export class User { static table = User.name; @Column() id!: number }
        seen.push(User.table);`,
      'plain/jsconfig.json': tsconfig({ paths: { '@/*': ['./*'] } }),
      'plain/a.js': "export * from '@/b';",
      'plain/b.js': "export const name = 'b';",
    });
    expect(exported).toEqual({ defined: ['field'], assigned: [], seen: ['User.id', 'User'], kind: 'class', name: 'b' });
  });

  it('gets decorator metadata from its own compiler, through a circle of imports', async () => {
    const files = {
      'tasks.ts': `
        import { types } from './metadata';
        import './user';
        export { types };
        export const line = /tasks.ts:(\\d+)/.exec(new Error().stack!)![1];`,
      'tsconfig.json': tsconfig({
        ...{ module: 'commonjs', target: 'es2021', lib: ['es5'], types: [], noEmit: true },
        ...{ experimentalDecorators: true, emitDecoratorMetadata: true },
      }),
      'metadata.ts': `
        export const types: Record<string, string> = {};
        (Reflect as any).metadata = (_: string, type: any) => (_: object, key: string) => void (types[key] = type?.name);
        export const Column = (..._: unknown[]) => {};`,
      'kinds.ts': "export enum Role { Admin = 'admin' }; export type Id = number;",
      'user.ts': `
        import { Column } from './metadata';
        import { Id, Role } from './kinds';
        import { Team } from './team';
        export class User { @Column id!: Id; @Column role!: Role; @Column team!: Team }`,
      'team.ts': `
        import { Column } from './metadata';
        import { User } from './user';
        export class Team { @Column owner!: User }`,
    };
    const types = { id: 'Number', role: 'String', team: 'Team' };
    expect(await exportsOf(files, ['typescript'])).toEqual({ types, line: '5' });
  });

  it('renders JSX with the runtime that its tsconfig names, and otherwise the automatic one', async () => {
    const files = {
      'tasks.tsx': `
        import { renderToStaticMarkup } from 'react-dom/server';
        import Mail from './mail';
        export { classic } from './classic/a';
        export const html = renderToStaticMarkup(<Mail />);`,
      'tsconfig.json': tsconfig({ jsx: 'preserve' }),
      'mail.js': 'export default () => <><p>Hi</p></>;',
      'classic/tsconfig.json': tsconfig({ jsx: 'react', jsxFactory: 'h' }),
      'classic/a.tsx': 'const h = (tag: string) => tag; export const classic = <b />;',
    };
    expect(await exportsOf(files, ['react', 'react-dom'])).toEqual({ html: '<p>Hi</p>', classic: 'b' });
  });

  it("keeps each file's own name, place and lines, and the text of its strings and functions", async () => {
    const cwd = tempFolder({
      'tasks.ts':
        "export * from './lib/a.js'; export * from './later.js'; export * from './lib/own.mjs'; export { found } from 'elsewhere';",
      'lib/a.ts': `import { sep } from 'node:path';
        type Gone = {
        };
        export const place = [import.meta.url, import.meta.dirname, __filename, __dirname, require.resolve('./own.mjs')];
        export const line = /lib.a.ts:\\d+:\\d+/.exec(await (async () => new Error(sep).stack!)())![0];
        export const text = "import('x'); import.meta.url; require('y') ~-~-~";
        export const sent = eval('(' + function () { const inner = () => 1; return inner(); } + ')')();
        export const isMain = require.main === module;`,
      'lib/b.ts': '\n\nexport function stack() { return new Error().stack; }',
      'later.ts': `
        import { stack } from './lib/b.js';
        for (const _ of 'abc') await new Promise((resolve) => setTimeout(() => resolve(gc()), 1));
        export const afterCollection = /b.ts:\\d+/.exec(stack())![0];`,
      'lib/own.mjs': `
        import { createRequire } from 'node:module';
        const require = createRequire(import.meta.url), __dirname = 'mine';
        export const own = [__dirname, typeof require('node:fs').statSync];`,
      'global/elsewhere.js': 'exports.found = true;',
    });
    const [lib, file] = [join(cwd, 'lib'), join(cwd, 'lib/a.ts')];
    expect(await loadAll('exports', cwd, ['tasks.ts'], { NODE_PATH: join(cwd, 'global') })).toEqual([
      {
        place: [pathToFileURL(file).href, lib, file, lib, join(lib, 'own.mjs')],
        line: 'lib/a.ts:5:72',
        text: "import('x'); import.meta.url; require('y') ~-~-~",
        afterCollection: 'b.ts:3',
        sent: 1,
        isMain: false,
        own: ['mine', 'function'],
        found: true,
      },
    ]);
  });

  it('runs files in the order of their imports, once each, through circles and top-level awaits', async () => {
    const exported = await exportsOf({
      'tasks.ts': `
        import { order } from './order';
        import './slow';
        import 'waits';
        import './a';
        const both = await Promise.all([import('./c'), import('./d'), import('./slow')]);
        order.push(both[2].value, (await import('./late')).value);
        export { order };`,
      'order.ts': 'export const order = ((globalThis as any).order = []);',
      'slow.ts': `
        import { order } from './order';
        const é = 'é', value = é + (await new Promise((resolve) => setTimeout(resolve, 20, 'slow')));
        for await (const step of [await Promise.resolve('loop')]) order.push(step);
        export { value };`,
      'a.ts': "import { b } from './b'; export function a() { return 'a' }; globalThis.order.push('a:' + b);",
      'b.ts': "import { a } from './a'; export const b = 'b'; globalThis.order.push('b:' + a());",
      'c.ts': "import './d'; export {};",
      'd.ts': "import './c'; export {};",
      'late.ts': "export const value = await 'late';",
      'node_modules/waits/package.json': '{ "type": "module", "exports": { "import": "./a.js" } }',
      'node_modules/waits/a.js': "await null; globalThis.order.push('package');",
    });
    expect(exported.order).toEqual(['loop', 'package', 'b:a', 'a:b', 'éslow', 'late']);
  });

  it('imports CommonJS packages as its compiler would, and shares its files with a package that loads them', async () => {
    const exported = await exportsOf({
      'tasks.ts': `
        import * as callable from 'callable';
        import whole, { computed } from 'callable';
        import compiled from 'compiled';
        import { load } from 'orm';
        import { Entity } from './entity';
        export { kind } from 'dual';
        export { strict } from './node.mjs';
        export const values = [callable(), whole(), computed, compiled];
        export const shared = [load(__dirname + '/entity.ts').Entity === Entity, load(__dirname + '/migration.ts').Entity === Entity];`,
      'tsconfig.json': tsconfig({ module: 'commonjs', paths: { '@/*': ['./*'] } }),
      'node.mjs': "import compiled from 'compiled'; export const strict = compiled.default;",
      'entity.ts': 'export class Entity {}',
      'migration.ts': "export { Entity } from '@/entity';",
      'node_modules/callable/index.js': "module.exports = Object.assign(() => 1, { ['comp' + 'uted']: 2 });",
      'node_modules/compiled/index.js': 'exports.__esModule = true; exports.default = 3;',
      'node_modules/orm/index.js': 'exports.load = (file) => require(file);',
      'node_modules/dual/package.json': '{ "exports": { "import": "./absent.mjs", "require": "./a.js" } }',
      'node_modules/dual/a.js': "exports.kind = 'require';",
    });
    expect(exported).toEqual({ values: [1, 1, 2, 3], strict: 3, kind: 'require', shared: [true, true] });
  });
});
