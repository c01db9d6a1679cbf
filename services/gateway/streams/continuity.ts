import { isSameCommit, type CommitPoint } from '../../../libs/core/index.js';

/**
 * Whether all that a tail has seen is of one history. A broker that is put back to a snapshot or a backup gives out the
 * same sequences again, so commits are told apart by their times. While the log still holds the newest commit that was
 * seen, it holds all before it.
 */
export class Continuity {
  readonly #isInLog: (commit: CommitPoint) => Promise<boolean>;
  #newest: CommitPoint | undefined;
  /** The newest commit from before a doubt, until the log is found to hold it. */
  #unproven: CommitPoint | undefined;

  constructor(isInLog: (commit: CommitPoint) => Promise<boolean>) {
    this.#isInLog = isInLog;
  }

  /** While this holds, nothing new may be passed on but what `read` returns. */
  get doubted(): boolean {
    return this.#unproven !== undefined;
  }

  doubt(): void {
    this.#unproven ??= this.#newest;
  }

  /** A live commit is in order if it follows the newest, or if a read got there first. */
  hear(commit: CommitPoint, previousSequence: number): void {
    const newest = this.#newest;
    const isOld = newest && commit.sequence <= newest.sequence && commit.at <= newest.at;
    if (!isOld && previousSequence !== newest?.sequence) this.doubt();
    this.#see(commit);
  }

  /** Undefined if the log has lost a commit that was seen before. It costs a second read only if the first cannot tell. */
  async read<Commit extends CommitPoint>(
    read: () => Promise<readonly Commit[]>,
  ): Promise<readonly Commit[] | undefined> {
    const anchor = this.#unproven ?? this.#newest;
    const commits = await read();
    const wasBuiltOn = !this.doubted && this.#newest !== anchor;
    if (anchor && !wasBuiltOn && !commits.some((commit) => isSameCommit(commit, anchor))) {
      if (!(await this.#isInLog(anchor))) return undefined;
    }
    if (this.#unproven === anchor) this.#unproven = undefined;
    const last = commits.at(-1);
    if (last) this.#see(last);
    return commits;
  }

  #see({ sequence, at }: CommitPoint): void {
    if (sequence > (this.#newest?.sequence ?? 0)) this.#newest = { sequence, at };
  }
}
