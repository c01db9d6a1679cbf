import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from './checkout.js';

/** The release that stored format 1. */
const COMMIT = '1a1761a';

/** Builds the release from git's history, with this checkout's dependencies. */
export function buildRelease() {
  if (spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: ROOT }).status !== 0) {
    throw new Error(`This needs commit ${COMMIT}, which git's history here lacks. Run "git fetch --unshallow".`);
  }
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'taskreel-release-')));
  const archive = execFileSync('git', ['archive', COMMIT], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: folder });
  return {
    folder,
    program: [process.execPath, join(folder, 'dist/cli/main.js')],
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}
