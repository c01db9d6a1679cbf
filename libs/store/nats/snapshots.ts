import { jetstreamManager, type StreamConfig, type StreamInfo, type StreamState } from '@nats-io/jetstream';
import { createInbox, type NatsConnection } from '@nats-io/transport-node';
import type { Logger } from '../../process/logger.js';
import type { ApiError } from './api-error.js';
import { apiPrefix } from './api.js';
import { connectToNats, type ConnectionSettings } from './connection.js';
import { isOwnStream } from './requirements.js';

/** What a restore needs besides the snapshot's bytes. */
export interface SnapshotInfo {
  config: StreamConfig;
  state: StreamState;
}

export const CHUNK_BYTES = 64 * 1024;
const REQUEST_MS = 30_000;
/** The last request of a restore is answered only when the whole stream has been unpacked. */
const UNPACK_MS = 30 * 60_000;

/** JetStream's own snapshots of a stream with its consumers, which nats.js has no call for. */
export class Snapshots {
  private constructor(
    private readonly connection: NatsConnection,
    private readonly namespace: string,
    private readonly api: string,
  ) {}

  static async open(settings: ConnectionSettings, logger: Logger, signal: AbortSignal): Promise<Snapshots> {
    return new Snapshots(
      await connectToNats(settings, logger, signal),
      settings.namespace,
      apiPrefix(settings.natsDomain),
    );
  }

  get serverVersion(): string {
    return this.connection.info?.version ?? '';
  }

  /** The streams of this installation. */
  async streams(): Promise<StreamInfo[]> {
    const found: StreamInfo[] = [];
    const manager = await jetstreamManager(this.connection, { apiPrefix: this.api.slice(0, -1) });
    for await (const stream of manager.streams.list()) {
      if (isOwnStream(this.namespace, stream.config.name)) found.push(stream);
    }
    return found;
  }

  /** The broker sends more only as `write` takes it. */
  async take(name: string, write: (chunk: Uint8Array) => Promise<unknown>): Promise<SnapshotInfo> {
    const inbox = createInbox();
    const chunks = this.connection.subscribe(inbox);
    const silence = setTimeout(() => chunks.unsubscribe(), REQUEST_MS);
    try {
      const request = JSON.stringify({ deliver_subject: inbox, chunk_size: CHUNK_BYTES });
      const { config, state } = await this.ask<SnapshotInfo>(`${this.api}STREAM.SNAPSHOT.${name}`, request);
      for await (const chunk of chunks) {
        if (chunk.data.length === 0) {
          if ((chunk.headers?.code ?? 0) < 300) return { config, state };
          throw new Error(`NATS gave up the snapshot of ${name}: ${chunk.headers?.description}.`);
        }
        await write(chunk.data);
        chunk.respond();
        silence.refresh();
      }
      throw new Error(`NATS went silent during the snapshot of ${name}.`);
    } finally {
      clearTimeout(silence);
      chunks.unsubscribe();
    }
  }

  async restore(info: SnapshotInfo, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    const subject = `${this.api}STREAM.RESTORE.${info.config.name}`;
    const { deliver_subject: target } = await this.ask<{ deliver_subject: string }>(subject, JSON.stringify(info));
    for await (const chunk of chunks) await this.ask(target, chunk);
    await this.ask(target, '', UNPACK_MS);
  }

  async remove(name: string): Promise<void> {
    await this.ask(`${this.api}STREAM.DELETE.${name}`, '');
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  private async ask<Answer>(subject: string, data: Uint8Array | string, timeout = REQUEST_MS): Promise<Answer> {
    const text = (await this.connection.request(subject, data, { timeout })).string();
    if (text.startsWith('-ERR')) throw new Error(`NATS refused: ${text.slice(5)}.`);
    const answer = JSON.parse(text || '{}') as Answer & { error?: ApiError };
    if (answer.error) throw new Error(`NATS refused: ${answer.error.description}.`);
    return answer;
  }
}
