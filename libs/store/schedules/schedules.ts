import { encodeRecord } from '../../core/format.js';
import { hashOf } from '../../core/ids.js';
import { scheduleKey, type ScheduleName, type ScheduleRecord } from '../../core/schedules/schedule.js';
import { Bucket, type Unsaved } from '../bucket.js';

/** The gateway's limits on new tasks. The orchestrator starts a schedule's tasks, and has no such settings. */
export interface CreationLimits {
  maxUnfinished?: number;
  maxStorageBytes?: number;
}

const LIMITS_KEY = 'limits';

export class Schedules extends Bucket<ScheduleRecord> {
  /** The subjects of the schedules. */
  readonly filter = `${this.place.prefix}*.*`;
  private readonly limitRecords = new Bucket<CreationLimits & { revision: number }>(this.broker, this.place);

  get(name: ScheduleName): Promise<ScheduleRecord | undefined> {
    return this.read(scheduleKey(name));
  }

  list(ownerId: string | undefined, from: number, limit: number): ReturnType<Bucket<ScheduleRecord>['page']> {
    return this.page(`${ownerId === undefined ? '*' : hashOf(ownerId)}.*`, from, limit);
  }

  /**
   * Creates a schedule unless its owner has `cap`. The write is fenced on all of the owner's schedules, so that requests
   * at once cannot pass the cap together. Undefined if one of them changed meanwhile.
   */
  async createWithin(schedule: Unsaved<ScheduleRecord>, cap: number): Promise<ScheduleRecord | 'full' | undefined> {
    const { name, prefix } = this.place;
    const expectOn = `${prefix}${hashOf(schedule.ownerId)}.*`;
    const expect = (await this.broker.last(name, expectOn))?.sequence ?? 0;
    const { records } = await this.list(schedule.ownerId, 1, cap);
    if (await this.get(schedule)) return undefined;
    if (records.length >= cap) return 'full';
    const subject = prefix + scheduleKey(schedule);
    const revision = await this.broker.append(subject, encodeRecord(schedule), { expect, expectOn });
    return revision === undefined ? undefined : { ...schedule, revision };
  }

  async limits(): Promise<CreationLimits> {
    return (await this.limitRecords.read(LIMITS_KEY)) ?? {};
  }

  async setLimits(limits: CreationLimits): Promise<void> {
    const { maxUnfinished, maxStorageBytes } = await this.limits();
    if (maxUnfinished === limits.maxUnfinished && maxStorageBytes === limits.maxStorageBytes) return;
    await this.limitRecords.write(LIMITS_KEY, limits);
  }
}
