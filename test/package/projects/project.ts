/** A user's project, laid out as its framework's starter does it. It depends on the tarball at `../taskreel.tgz`. */
export interface Project {
  name: string;
  files: Record<string, string | object>;
  /** The shell command that installs it. */
  install?: string;
  /** Where `taskreel dev` runs, if not at the top. */
  folder?: string;
  module: string;
  /** What its task `check` returns. */
  result: unknown;
}
