import { FILE_DISORDER_NS } from '../log/stream-decoder.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Store } from '../seaweed/topology.js';
import { later, NS_PER_SECOND } from '../support/time.js';
import type { Cursor } from './record.js';

/** A filer gives an event its time just before it adds it to the log, so one may appear behind a clock's reading. */
const OVERLAP_NS = 2n * NS_PER_SECOND;

/** Before 4.44, a stream could pass the events of a filer that was late to flush them to a shared store. */
export function mayPassLateFlushes(source: Cluster, store: Store): boolean {
  return store.processes > 1 && !source.isAtLeast(4, 44);
}

/** Where to subscribe. Events that are read twice change nothing. */
export function resumePoint({ positionNs, lastEventNs }: Cursor, overlapsFlushes = false): bigint {
  return overlapsFlushes ? later(0n, positionNs - FILE_DISORDER_NS) : later(lastEventNs, positionNs - OVERLAP_NS);
}
