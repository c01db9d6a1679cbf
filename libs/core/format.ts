import { FormatError } from './errors.js';

/** The version of everything that is stored. Each record and commit carries it as `v`. */
export const FORMAT = 2;

export function encodeRecord(record: object): string {
  // A record that was read and changed still holds the version that it was read with.
  if ('v' in record) return JSON.stringify(record.v === FORMAT ? record : { ...record, v: FORMAT });
  // Joining text is cheaper than copying the record, and this runs for every write.
  const json = JSON.stringify(record);
  return json === '{}' ? `{"v":${FORMAT}}` : `{"v":${FORMAT},${json.slice(1)}`;
}

export function decodeRecord<Value>(json: string): Value & { v: number } {
  let record: (Value & { v: number }) | null;
  try {
    record = JSON.parse(json);
  } catch {
    // The parser's own message would quote the user's data.
    throw new FormatError('A stored record is not JSON.');
  }
  if (typeof record?.v !== 'number') throw new FormatError('A stored record has no format version.');
  if (record.v > FORMAT) {
    throw new FormatError(
      `The stored data has format ${record.v}, and this release of Taskreel reads format ${FORMAT}. Upgrade Taskreel.`,
    );
  }
  return record;
}
