import { LogEntry } from '../seaweed/generated/filer.js';
import { KiB } from '../support/bytes.js';
import { CorruptLogError, frameRecord, RecordDecoder } from './record-decoder.js';

/** With more than this to keep, the job's part of the log is dense, and sifting would only decode it twice. */
const MOST_KEPT_BYTES = 128 * KiB;

/**
 * A copy of a chunk with only the records that hold the needle, and the time of its last. So a sparse log can be
 * read far ahead in little memory. Undefined if that saves little, or if the chunk is not just whole records.
 */
export function sift(pieces: readonly Buffer[], needle: Buffer): Buffer | undefined {
  const decoder = new RecordDecoder(needle);
  const kept: Buffer[] = [];
  let keptBytes = 0;
  let lastKeptNs = 0n;
  try {
    for (const piece of pieces) {
      for (const record of decoder.push(piece)) {
        if ((keptBytes += record.data.length) > MOST_KEPT_BYTES) return undefined;
        kept.push(frameRecord(LogEntry.create(record)));
        lastKeptNs = record.tsNs;
      }
    }
  } catch (error) {
    if (error instanceof CorruptLogError) return undefined;
    throw error;
  }
  if (decoder.isInsideRecord) return undefined;
  if (decoder.lastTimeNs !== lastKeptNs) kept.push(frameRecord(LogEntry.create({ tsNs: decoder.lastTimeNs })));
  return Buffer.concat(kept);
}
