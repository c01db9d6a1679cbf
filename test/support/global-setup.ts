import { execFileSync } from 'node:child_process';
import { findNatsServer } from '../../cli/broker/binary.js';

/** Tests start the real command line, which runs from dist/, and a real broker, which is fetched once. */
export default async function setup() {
  execFileSync(process.execPath, ['scripts/build.mjs'], { stdio: 'inherit' });
  await findNatsServer(process.env.TASKREEL_NATS_SERVER || undefined, console.log);
}
