import type { Filer } from '../../seaweed/transport.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { referencesSince } from '../files/listing.js';

export const MINUTE_NS = 60n * NS_PER_SECOND;

/**
 * Where to subscribe before 4.44, to get all that follows `sinceNs`. Such a filer passes over a log file that is
 * named for an earlier minute, though the file runs on into the next one. The event at `sinceNs` itself is asked for
 * too, because it marks where the repeats end.
 */
export async function earlyStart(filer: Filer, sinceNs: bigint): Promise<bigint> {
  let startNs = sinceNs;
  for await (const { fileTsNs } of referencesSince(filer, sinceNs)) {
    startNs = earlier(startNs, fileTsNs + MINUTE_NS);
    break;
  }
  return later(0n, startNs - 1n);
}
