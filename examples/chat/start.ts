// Starts `taskreel dev` with the chat's agent, the page, and the scripted model unless a real one is set.
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { servePage } from './page-server.js';
import { startScriptedModel } from './scripted-model.js';

const { OPENAI_BASE_URL, OPENAI_MODEL, PORT = '3000', TASKREEL_PORT = '8000' } = process.env;
const path = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

function quit(message: string): never {
  console.error(message);
  process.exit(1);
}

if (OPENAI_BASE_URL && !OPENAI_MODEL) quit('OPENAI_BASE_URL is set, so set OPENAI_MODEL too: the model to ask there.');
const modelUrl = OPENAI_BASE_URL || (await startScriptedModel()).url;
const model = OPENAI_BASE_URL ? OPENAI_MODEL : undefined;

const page = await servePage({ gatewayUrl: `http://127.0.0.1:${TASKREEL_PORT}`, model }, Number(PORT)).catch(
  (error: Error) => quit(`Cannot serve the page on port ${PORT} (set PORT for another): ${error.message}`),
);
console.log(`The chat is at ${page.url}. ${model ?? 'A fixed script, not a model,'} answers.`);

const dev = spawn(process.execPath, [path('../../dist/cli/main.js'), 'dev', path('tasks.ts')], {
  env: { ...process.env, OPENAI_BASE_URL: modelUrl, TASKREEL_PORT },
  stdio: 'inherit',
});
dev.on('exit', (code) => process.exit(code ?? 1));
// Ctrl-C reaches both processes. This one waits for the other.
process.on('SIGINT', () => undefined).on('SIGTERM', () => dev.kill());
