// Preloaded into a service. Once the file FUSE holds a number, that many writes pass, and the next is a `kill -9`.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';

const { NatsBroker } = await import(new URL('../../dist/libs/store/nats/nats-broker.js', import.meta.url).href);
const { append } = NatsBroker.prototype;
const fuse = process.env.FUSE;

NatsBroker.prototype.append = function (subject, ...rest) {
  if (!subject.includes('_catalog.') && existsSync(fuse)) {
    const left = Number(readFileSync(fuse, 'utf8'));
    if (left === 0) {
      rmSync(fuse);
      process.kill(process.pid, 'SIGKILL');
    }
    writeFileSync(fuse, String(left - 1));
  }
  return append.call(this, subject, ...rest);
};
