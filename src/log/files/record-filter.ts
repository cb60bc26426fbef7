import { KiB } from '../../support/bytes.js';
import { CorruptLogError, dataBytesOf, frameRecord, LogRecord, RecordDecoder } from './record-decoder.js';

/** With more than this to keep, the job's part of the log is dense, and filtering would only decode it twice. */
const MOST_KEPT_BYTES = 128 * KiB;

/**
 * A copy of a chunk with only the records that hold the needle, and the time of its last. So a sparse log can be
 * read far ahead in little memory. Undefined if that saves little, or if the chunk is not just whole records.
 */
export function filterRecords(pieces: readonly Buffer[], needle: Buffer): Buffer | undefined {
  const decoder = new RecordDecoder(needle);
  const kept: LogRecord[] = [];
  try {
    for (const piece of pieces) {
      decoder.push(piece, kept);
      if (dataBytesOf(kept) > MOST_KEPT_BYTES) return undefined;
    }
  } catch (error) {
    if (error instanceof CorruptLogError) return undefined;
    throw error;
  }
  if (decoder.isInsideRecord) return undefined;
  if (decoder.lastTimeNs !== (kept.at(-1)?.tsNs ?? 0n)) kept.push(new LogRecord(decoder.lastTimeNs));
  return Buffer.concat(kept.map(frameRecord));
}
