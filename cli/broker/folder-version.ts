import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CommandError } from '../command-error.js';
import { compareVersions } from './binary.js';

/** A lone server of this release stores its data as 2.14 does. Nothing says that of a later one. */
const LAST_READ_BY_ALL = '2.15';

const versionFile = (folder: string): string => join(folder, 'nats-version');
const minorOf = (version: string): string => version.split('.', 2).join('.');

/** A server may discard files that it cannot read, so this refuses a folder from a much later one. Resolves to a warning, if any. */
export async function checkFolderVersion(folder: string, version: string): Promise<string | undefined> {
  const last = /\d+\.\d+\S*/.exec(await readFile(versionFile(folder), 'utf8').catch(() => ''))?.[0];
  if (!last || compareVersions(minorOf(last), minorOf(version)) <= 0) return undefined;
  const facts = `The data folder ${folder} was last used by NATS ${last}, and this is ${version}.`;
  if (compareVersions(minorOf(last), LAST_READ_BY_ALL) <= 0) return `${facts} It can read the data, so it carries on.`;
  throw new CommandError(
    `${facts} Name a server as new with --nats-server, or choose another --data-dir. To try this one all the same, delete ${versionFile(folder)}.`,
  );
}

export function recordFolderVersion(folder: string, version: string): Promise<void> {
  return writeFile(versionFile(folder), `${version}\n`);
}
