import { decodeRecord, encodeRecord } from '../core/format.js';
import { randomId } from '../core/ids.js';
import type { BlobRef, Packed } from '../core/task-record.js';
import { BrokerUnavailableError, type Broker, type Stored } from './broker.js';
import type { Place } from './names.js';
import { readThrough } from './subject-reader.js';

const CHUNK_BYTES = 256 * 1024;
const INLINE_BYTES = 32 * 1024;

/** An upload has no `id` until the request has named its task. */
export interface BlobOwner {
  id?: string;
  life: string;
}

/** The blob was removed with its task. */
export class MissingBlobError extends BrokerUnavailableError {
  override readonly name = 'MissingBlobError';
}

/**
 * Large values, in chunks under the life of their task, so one purge removes them all. A tag goes before each blob, by
 * which retention finds those that no task names.
 */
export class Blobs {
  readonly tags: string;

  constructor(
    private readonly broker: Broker,
    readonly place: Place,
  ) {
    this.tags = `${place.prefix}*.tag`;
  }

  async tag({ id, life }: BlobOwner): Promise<number> {
    return (await this.broker.append(this.subject(life, { id: 'tag' }), encodeRecord({ id, life }))) ?? 0;
  }

  /** A tag of no task, which anyone may write and purge. Retention removes it if they die in between. */
  scratch(): { stream: string; subject: string; data: string } {
    const life = randomId();
    return { stream: this.place.name, subject: this.subject(life, { id: 'tag' }), data: encodeRecord({ life }) };
  }

  /** The newest tag of the same life as this one. */
  async newestTag({ subject }: Stored): Promise<(BlobOwner & Stored) | undefined> {
    const tag = await this.broker.last(this.place.name, subject);
    return tag && { ...tag, ...decodeRecord<BlobOwner>(tag.data.toString()) };
  }

  /** Holds one chunk in memory, however long the source is. */
  async put(owner: BlobOwner, source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<BlobRef> {
    const blob: BlobRef = { id: randomId(), first: 0, last: 0 };
    const subject = this.subject(owner.life, blob);
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, Math.floor(this.broker.maxPayloadBytes / 2)));
    let filled = 0;
    const flush = async (): Promise<void> => {
      const bytes = chunk.subarray(0, filled);
      const sequence = await (blob.last === 0
        ? this.begin(owner, subject, bytes)
        : this.broker.append(subject, bytes, { expect: blob.last }));
      if (sequence === undefined) throw new MissingBlobError('A blob was removed while it was being written.');
      blob.first ||= sequence;
      blob.last = sequence;
      filled = 0;
    };
    for await (const bytes of source) {
      for (let taken = 0; taken < bytes.length;) {
        const part = bytes.subarray(taken, taken + chunk.length - filled);
        chunk.set(part, filled);
        filled += part.length;
        taken += part.length;
        if (filled === chunk.length) await flush();
      }
    }
    if (filled > 0 || blob.last === 0) await flush();
    return blob;
  }

  async *stream(life: string, blob: BlobRef): AsyncGenerator<Buffer> {
    let reached = 0;
    const subject = this.subject(life, blob);
    for await (const page of readThrough(this.broker, this.place.name, subject, blob.first, blob.last)) {
      for (const { data, sequence } of page) {
        reached = sequence;
        yield data;
      }
    }
    if (reached !== blob.last) throw new MissingBlobError('A stored value was removed with its task.');
  }

  async get(life: string, blob: BlobRef): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.stream(life, blob)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  async pack<Value>(owner: BlobOwner, value: Value): Promise<Packed<Value>> {
    const json = JSON.stringify(value);
    if (Buffer.byteLength(json) <= Math.min(INLINE_BYTES, this.broker.maxPayloadBytes / 4)) return { value };
    return { blob: await this.put(owner, [Buffer.from(json)]) };
  }

  async unpack<Value>(life: string, packed: Packed<Value>): Promise<Value> {
    return 'value' in packed ? packed.value : JSON.parse((await this.get(life, packed.blob)).toString());
  }

  /** One blob, or else all of a task's. */
  purge(life: string, blob: Pick<BlobRef, 'id'> = { id: '*' }): Promise<void> {
    return this.broker.purge(this.place.name, this.subject(life, blob));
  }

  /** The first chunk is fenced on the tag, so a purge between the two cannot leave a chunk that nothing leads to. */
  private async begin(owner: BlobOwner, subject: string, bytes: Buffer): Promise<number> {
    const expectOn = this.subject(owner.life, { id: 'tag' });
    for (let expect = await this.tag(owner); ;) {
      const sequence = await this.broker.append(subject, bytes, { expect, expectOn });
      if (sequence !== undefined) return sequence;
      expect = (await this.broker.last(this.place.name, expectOn))?.sequence ?? (await this.tag(owner));
    }
  }

  private subject(life: string, blob: Pick<BlobRef, 'id'>): string {
    return `${this.place.prefix}${life}.${blob.id}`;
  }
}
