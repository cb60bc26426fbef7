import type { LogSource } from '../log/log-source.js';
import type { Scope } from '../plan/scope.js';
import type { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Progress } from '../support/progress.js';
import type { TargetForm } from './target-form.js';

export interface CompareContext extends LogSource {
  readonly target: Cluster;
  readonly targetChunks: ChunkReader;
  readonly scope: Scope;
  readonly form: TargetForm;
  readonly roundTripMs: number;
  readonly progress: LogSource['progress'] & Pick<Progress, 'entriesCompared'>;
}

export interface CompareSettings {
  /** Compare the bytes too. */
  readonly data?: boolean;
  readonly concurrency?: number;
  readonly maxBufferBytes?: number;
  readonly bytesPerSecond?: number;
}
