import { execFileSync } from 'node:child_process';

/** Tests start the real command line, which runs from dist/. */
export default function setup() {
  execFileSync(process.execPath, ['scripts/build.mjs'], { stdio: 'inherit' });
}
