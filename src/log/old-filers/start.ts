import type { Filer } from '../../seaweed/transport.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { referencesSince } from '../files/listing.js';

export const MINUTE_NS = 60n * NS_PER_SECOND;

/**
 * Where to subscribe on a filer before 4.44, to get every event after `sinceNs`. Such a filer skips a log file that is
 * named for an earlier minute, although the file runs on into the next. The event at `sinceNs` itself is requested too,
 * because it marks where the repeats end.
 */
export async function earlyStart(filer: Filer, sinceNs: bigint): Promise<bigint> {
  let startNs = sinceNs;
  for await (const { fileTsNs } of referencesSince(filer, sinceNs)) {
    startNs = earlier(startNs, fileTsNs + MINUTE_NS);
    break;
  }
  return later(0n, startNs - 1n);
}
