/** The release that `taskreel broker install` installs. docs/cli.md says where each checksum comes from. */
export const RELEASE_VERSION = '2.15.3';

/** The module's own go.sum then pins everything that it depends on. */
export const GO_MODULE = {
  name: `github.com/nats-io/nats-server/v2@v${RELEASE_VERSION}`,
  sum: 'h1:IgHIKL4DYN9mEfwtPcdM39muvXG8v9FBADQn0f4Whs0=',
};

/** By Node's names for the system: the end of the archive's name, and its SHA-256. */
const ARCHIVES: Record<string, [string, string]> = {
  'linux-x64': ['linux-amd64.tar.gz', '32e18c1e78d7ef4f86e483070eef3abb2647c3d4d67e29668077c7ad81da0797'],
  'linux-arm64': ['linux-arm64.tar.gz', '4a2088b3ec7103bf79d6484f55e80ab5d10204811d9ae6f7a33e8544d98dd45d'],
  'darwin-x64': ['darwin-amd64.tar.gz', 'd274cfb9d6e26ffbb04007bfe744d46a8b4f4e5d218741f8ee89aa687c658bc1'],
  'darwin-arm64': ['darwin-arm64.tar.gz', 'a7e25e32247024449e32dcb7129ff416dca3a2cd569fe3c205603ecf8fe5f810'],
  'win32-x64': ['windows-amd64.zip', 'b202c46689a56b17e88939b6c53a25294021b000b9c7225209bcb1bbda347bad'],
  'win32-arm64': ['windows-arm64.zip', '76e51178ca20683d537c1bf627dd0fff8b28114c6aafd371c49a5ccb62a1355b'],
};

export interface ReleaseArchive {
  name: string;
  /** A URL, or the path of a file. */
  location: string;
  sha256: string;
}

/** Undefined where no checksum is pinned, since a download that cannot be checked is never run. */
export function releaseArchive(target: string): ReleaseArchive | undefined {
  const pinned = ARCHIVES[target];
  if (!pinned) return undefined;
  const name = `nats-server-v${RELEASE_VERSION}-${pinned[0]}`;
  const location = `https://github.com/nats-io/nats-server/releases/download/v${RELEASE_VERSION}/${name}`;
  return { name, location, sha256: pinned[1] };
}
