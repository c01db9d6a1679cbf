import { exec } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { findNatsServer } from '../../cli/broker/binary.js';
import { copyCheckout, ROOT, userEnvironment } from '../support/checkout.js';
import { freePort } from '../support/free-port.js';
import { tempFolder } from '../support/temp-folder.js';
import { TestProcess } from '../support/test-process.js';

/** What to install. `TUTORIAL_FROM=git` takes a git URL, for which npm installs and builds all of the repository. */
async function taskreelPackage(root: string) {
  const clone = join(root, 'clone');
  const sh = (command: string) => promisify(exec)(command, { cwd: clone, env: userEnvironment() });
  copyCheckout(clone, (file) => file !== 'node_modules');
  if (process.env.TUTORIAL_FROM === 'git') {
    await sh('git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm Snapshot');
    return `git+file://${clone}`;
  }
  symlinkSync(join(ROOT, 'node_modules'), join(clone, 'node_modules'));
  await sh('npm pack --loglevel=error && mv taskreel-*.tgz ../taskreel.tgz');
  return join(root, 'taskreel.tgz');
}

/**
 * Someone who follows docs/tutorial.md, block by block and in order. The ports differ from the page, since the usual
 * ones may be taken. The package's address is filled in, and Next.js is kept on loopback.
 */
export async function startReader(modelUrl: string) {
  const root = tempFolder();
  const [gatewayPort, pagePort, natsPort] = [await freePort(), await freePort(), await freePort()];
  const text = readFileSync('docs/tutorial.md', 'utf8')
    .replace(/:8000\b/g, `:${gatewayPort}`)
    .replace(/:3000\b/g, `:${pagePort}`)
    .replace('http://127.0.0.1:11434/v1', modelUrl)
    .replace(/<this repository's.*>/, await taskreelPackage(root))
    .replace(/npx taskreel (gateway|orchestrator|retention|worker)/g, `$& --nats-url nats://127.0.0.1:${natsPort}`)
    .replace(/npx taskreel (dev|gateway)/g, `$& --port ${gatewayPort}`)
    .replace('npx taskreel broker --', `npx taskreel broker --port ${natsPort} --`)
    .replace(/npx next (dev|start)/g, '$& --hostname localhost')
    .replace(/npx next/g, `NODE_OPTIONS='--require ${join(ROOT, 'test/browser/loopback-fetch.cjs')}' $&`);
  const blocks = [...text.matchAll(/^```(\w+)\n([^]*?)^```$/gm)].map(([, language, code]) => ({
    language,
    code: code!,
  }));
  const env = {
    ...userEnvironment(),
    PORT: String(pagePort),
    TASKREEL_NATS_SERVER: await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined, console.log),
    NEXT_TELEMETRY_DISABLED: '1',
    NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
    NO_COLOR: '1',
    npm_config_audit: 'false',
    npm_config_fund: 'false',
    npm_config_prefer_offline: 'true',
    npm_config_update_notifier: 'false',
  };
  const folder = join(root, 'support');

  /** A process group of its own stands for a terminal. It stays open until the command's background jobs end. */
  function terminal(command: string, cwd = folder) {
    const shell = new TestProcess(['terminal'], { program: ['bash', '-ec', command], cwd, env, detached: true });
    async function signal(name: NodeJS.Signals) {
      if (shell.running) process.kill(-shell.pid, name);
      await shell.exited;
    }
    onTestFinished(() => signal('SIGKILL'));
    return Object.assign(shell, { close: () => signal('SIGTERM') });
  }

  return {
    root,
    gatewayUrl: `http://127.0.0.1:${gatewayPort}`,
    pageUrl: `http://localhost:${pagePort}`,
    unread: blocks,
    terminal,
    /** Runs a command to its end, which must be a success, and gives what it printed. */
    async run(command: string, cwd = folder) {
      const shell = terminal(command, cwd);
      expect(await shell.exited, shell.logs.join('\n')).toBe(0);
      return shell.logs.join('\n');
    },
    /** Saves the files up to the page's next commands, and gives those. They must hold `words`. */
    readUpTo(words: string) {
      while (blocks[0]!.language !== 'sh') {
        const { code } = blocks.shift()!;
        const path = join(folder, /^(?:\/\/|#) (\S+)\n/.exec(code)![1]!);
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(path, code);
      }
      expect(blocks[0]!.code).toContain(words);
      return blocks.shift()!.code;
    },
  };
}
