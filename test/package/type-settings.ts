import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { entryPoints } from '../../scripts/entry-points.mjs';

const STRICTEST = {
  strict: true,
  exactOptionalPropertyTypes: true,
  noUncheckedIndexedAccess: true,
  noPropertyAccessFromIndexSignature: true,
  noImplicitOverride: true,
  noImplicitReturns: true,
};

/** The file's ending decides its kind where the settings leave that open. */
export const TYPE_SETTINGS: [name: string, ending: string, compilerOptions: object][] = [
  ['node10, not strict', 'ts', { module: 'commonjs', moduleResolution: 'node10', target: 'es2017', strict: false }],
  ['node16 in CommonJS', 'cts', { module: 'node16', target: 'es2022', lib: ['es2022'] }],
  ['nodenext in CommonJS', 'cts', { module: 'nodenext', target: 'es2021', strict: false, strictNullChecks: true }],
  [
    'nodenext at its strictest',
    'mts',
    { module: 'nodenext', lib: ['es2023'], verbatimModuleSyntax: true, ...STRICTEST },
  ],
  ['a bundler', 'ts', { module: 'esnext', moduleResolution: 'bundler', target: 'es2017', isolatedModules: true }],
];

/** Everything is exported with its type inferred, so the compiler must be able to name that type in a declaration. */
const USE = `
  import { defineTask, TaskError, withDurableExecution, type DurableContext } from 'taskreel';
  import { TaskreelChatTransport } from 'taskreel/ai';
  import { TaskreelClient } from 'taskreel/client';
  import { startGateway } from 'taskreel/gateway';
  import { useTask } from 'taskreel/react';
  import { LocalDurableTestRunner } from 'taskreel/testing';
  import { startWorker } from 'taskreel/worker';
  import { z } from 'zod';

  export const reply = defineTask({
    type: 'reply',
    input: z.object({ question: z.string(), tone: z.string().optional(), words: z.number().default(5) }),
    run: async ({ question, words }, ctx) => {
      const draft = await ctx.step('draft', async () => question.slice(words));
      const answer = await ctx.suspend('review', { reasonCode: 'review', allowedActions: ['approve', 'reject'] });
      if (answer.actionType === 'reject') throw new TaskError('Rejected.');
      return { draft, answer };
    },
  });
  export const each = (ctx: DurableContext) => ctx.map([1], async (_, item) => item);
  export const wait = (ctx: DurableContext) => ctx.step('one', async () => 1);
  export const handler = withDurableExecution(async (event: { id: string }) => event.id);
  export const runner = new LocalDurableTestRunner({ handlerFunction: reply });
  export const run = () => runner.run({ payload: { question: 'Why?' } });
  export const operation = runner.getOperation('review');
  export const client = new TaskreelClient<{ reply: typeof reply }>({ baseUrl: '' });
  export const create = () => client.createTask({ taskType: 'reply', input: { question: 'Why?' } });
  export const draft = async (): Promise<string> => (await client.awaitResult((await create()).taskId)).draft;
  export const detail = () => client.getTask('id');
  export const events = client.observe('id');
  export const useReply = () => useTask(client, 'id');
  export const gateway = () => startGateway({ port: 0 });
  export const worker = () => startWorker({ tasks: [reply], leaseMs: 1000 });
  export async function progress() {
    for await (const event of events) if (event.type === 'TASK_PROGRESS') event.payload.progress.toFixed();
  }
  // Released programs pass a client of their own with these methods, and a chat with these fields.
  export function bindOwn({ observe, cancelTask, getTask, listTasks, findActiveTask, createTask }: TaskreelClient) {
    const own = new TaskreelChatTransport({
      client: { observe, cancelTask, getTask, listTasks, findActiveTask, createTask },
      taskType: 'chat',
    });
    return own.bind({ id: 'chat', messages: [], stop: async () => {}, resumeStream: async () => {} });
  }
  // @ts-expect-error The types have not fallen back to any.
  client.createTask({ taskType: 'reply', input: { question: 1 } });`;

const parsed = new Map<string, ts.SourceFile | undefined>();

/** What the compiler says of a file in `project` that uses every entry point, and of Taskreel's own declarations. */
export function typeProblems(project: string, ending: string, compilerOptions: object): string[] {
  const file = join(project, `app.${ending}`);
  const entries = entryPoints(join(project, 'node_modules/taskreel'));
  writeFileSync(file, `${USE}\n${entries.map(({ name }, at) => `export * as entry${at} from '${name}';`).join('\n')}`);
  const json = { declaration: true, types: ['node'], ignoreDeprecations: '6.0', ...compilerOptions };
  const { options, errors } = ts.convertCompilerOptionsFromJson(json, project, join(project, 'tsconfig.json'));

  const host = ts.createCompilerHost(options);
  const parse = host.getSourceFile;
  host.getCurrentDirectory = () => project;
  host.getSourceFile = (name, language, ...rest) => {
    const key = `${name} ${typeof language === 'object' && language.impliedNodeFormat}`;
    if (name === file || !parsed.has(key)) parsed.set(key, parse(name, language, ...rest));
    return parsed.get(key);
  };
  const program = ts.createProgram([file], options, host);
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) => fileName === file || fileName.includes('/taskreel/dist/'));
  return [
    ...errors,
    ...program.getOptionsDiagnostics(),
    ...program.getGlobalDiagnostics(),
    ...ours.flatMap((source) => program.getSemanticDiagnostics(source)),
    ...program.getDeclarationDiagnostics(program.getSourceFile(file)),
  ].map(({ file: source, start = 0, messageText }) => {
    const place =
      source && `${relative(project, source.fileName)}:${source.getLineAndCharacterOfPosition(start).line + 1}`;
    return `${place}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`;
  });
}
