import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { conformanceTasks } from '../mcp/conformance-tasks.js';
import { startLocalStack, type LocalStack } from '../support/local-stack.js';
import { runCli } from '../support/test-process.js';

const [NOW, BEFORE] = ['2026-07-28', '2025-11-25'];
const TASKS = [
  'tasks-lifecycle',
  'tasks-capability-negotiation',
  'tasks-wire-fields',
  'tasks-request-state-removal',
  'tasks-mrtr-input',
  'tasks-request-headers',
  'tasks-dispatch-and-envelope',
  'tasks-required-task-error',
];
const CORE = [
  'tools-list',
  'tools-call-simple-text',
  'tools-call-error',
  'tools-call-with-progress',
  'dns-rebinding-protection',
];
const CORE_NOW = ['json-schema-2020-12', 'server-sse-multiple-streams', 'http-header-validation'];
const PASSING = [
  ...[...TASKS, ...CORE, ...CORE_NOW].map((scenario) => [scenario, NOW]),
  ...[...CORE, 'server-initialize', 'ping'].map((scenario) => [scenario, BEFORE]),
];
/** The checks that need what this server does not have: prompts, resources, sampling, logging, or a question before the task exists. */
const NOT_APPLYING = {
  'server-stateless': [
    'sep-2575-server-rejects-undeclared-capability',
    'sep-2575-missing-capability-http-400',
    'sep-2575-http-server-no-independent-requests-on-stream',
    'sep-2575-server-no-log-without-loglevel',
  ],
  caching: [
    'sep-2549-prompts-list-caching-hints',
    'sep-2549-resources-list-caching-hints',
    'sep-2549-resources-templates-list-caching-hints',
  ],
  'tasks-mrtr-composition': ['sep-2663-mrtr-synchronous-before-task-creation'],
};

let stack: LocalStack;
let results: string;

beforeAll(async () => {
  if (!process.env.MCP_CONFORMANCE) {
    throw new Error('These tests need the conformance suite. `bash .ci/steps/90-node22.sh` installs it and runs them.');
  }
  results = await mkdtemp(join(tmpdir(), 'taskreel-mcp-'));
  // The suite cannot send a credential.
  stack = await startLocalStack({ tasks: conformanceTasks, settings: { jwtSecret: undefined, insecureNoAuth: true } });
});
afterAll(async () => {
  await stack?.stop();
  if (results) await rm(results, { recursive: true });
});

async function checksOf(scenario: string, revision: string) {
  const folder = await mkdtemp(join(results, 'run-'));
  const flags = ['--url', `${stack.url}/mcp`, '--scenario', scenario, '--spec-version', revision, '--force'];
  const { stdout, stderr } = await runCli(['server', ...flags, '--output-dir', folder], {
    program: [process.execPath, process.env.MCP_CONFORMANCE!],
  });
  const file = (await readdir(folder, { recursive: true })).find((name) => name.endsWith('checks.json'));
  expect(file, stdout + stderr).toBeDefined();
  const checks: { id: string; status: string; errorMessage?: string }[] = JSON.parse(
    await readFile(join(folder, file!), 'utf8'),
  );
  return {
    passed: checks.filter(({ status }) => status === 'SUCCESS').length,
    failed: checks.filter(({ status }) => status === 'FAILURE' || status === 'WARNING'),
  };
}

it.each(PASSING)('passes %s in the revision %s', async (scenario, revision) => {
  const { passed, failed } = await checksOf(scenario, revision);
  expect(failed.map(({ id, errorMessage }) => `${id}: ${errorMessage}`)).toEqual([]);
  expect(passed).toBeGreaterThan(0);
});

it.each(Object.entries(NOT_APPLYING))('fails only the checks of %s that do not apply', async (scenario, expected) => {
  expect((await checksOf(scenario, NOW)).failed.map(({ id }) => id)).toEqual(expected);
});
