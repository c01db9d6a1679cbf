import { CommandError, exitCodes, usageError } from '../command-error.js';
import { shutdownSignal } from '../shutdown.js';
import { compareVersions, findNatsServer, installedPath, TARGET, versionOf } from './binary.js';
import { installNatsServer, type InstallPlan } from './install.js';
import { RELEASE_VERSION, releaseArchive } from './release.js';

export interface InstallFlags {
  from?: 'release' | 'source';
  archive?: string;
}

/** With no flag, the release is tried and then the source. A flag leaves only what it names. */
export function chooseSources(flags: InstallFlags, target: string): Pick<InstallPlan, 'archive' | 'mayBuild'> {
  if (flags.archive?.trim() === '') throw usageError('--archive needs a URL or a file.');
  if (flags.from === 'source') {
    if (flags.archive) throw usageError('--archive names a release, so it cannot go with --from source.');
    return { mayBuild: true };
  }
  const archive = releaseArchive(target);
  const mayBuild = !flags.from && !flags.archive;
  if (!archive && !mayBuild) {
    throw usageError(`Taskreel has no checksum for a release on ${target}; build the server with --from source.`);
  }
  return { archive: archive && { ...archive, location: flags.archive ?? archive.location }, mayBuild };
}

export async function runInstall(flags: InstallFlags, chosen: string | undefined): Promise<void> {
  const sources = chooseSources(flags, TARGET);
  const path = installedPath();
  const present = await versionOf(path);
  if (present && compareVersions(present, RELEASE_VERSION) >= 0 && !flags.from && !flags.archive) {
    console.log(`nats-server ${present} is already installed at ${path}`);
  } else {
    const signal = shutdownSignal(0);
    await installNatsServer({ ...sources, signal, report: console.error }).catch((error: unknown) => {
      throw signal.aborted ? new CommandError('Nothing was installed.', { exitCode: exitCodes.interrupted }) : error;
    });
    console.log(`Installed nats-server ${RELEASE_VERSION} at ${path}`);
  }
  if (chosen) console.error(`dev and broker still run ${chosen} while --nats-server or TASKREEL_NATS_SERVER names it.`);
  else if ((await findNatsServer()) !== path)
    console.error('dev and broker run the later nats-server that is on PATH.');
}
