import type { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import type { ClusterClock } from '../seaweed/clock.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Progress } from '../support/progress.js';
import type { Reporter } from '../support/reporter.js';
import type { Retrier } from '../support/retry.js';

/** What reading a cluster's log takes. */
export interface LogSource {
  readonly source: Cluster;
  readonly sourceChunks: ChunkReader;
  /** The source's. */
  readonly clock: ClusterClock;
  /** Its signal ends the reading. */
  readonly retrier: Retrier;
  readonly reporter: Reporter;
  readonly progress: Pick<Progress, 'logBytesRead' | 'troubles'>;
}

export function readSourceTime({ clock, retrier }: Pick<LogSource, 'clock' | 'retrier'>): Promise<bigint> {
  return retrier.run("reading the source's clock", () => clock.read());
}
