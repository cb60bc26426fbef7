import type { Cluster, Tree } from '../../../support/index.js';
import type { Argument } from '../../../support/weedsync.js';
import type { Span } from './timeline.js';

export interface Job {
  readonly clusters: readonly [source: Cluster, target: Cluster];
  readonly source: Tree;
  readonly target: Tree;
  readonly flags: Argument[];
  /** For the first copy alone. */
  readonly firstFlags?: Argument[];
  /** For the runs after it. */
  readonly laterFlags?: Argument[];
  readonly shards?: number;
  readonly backupDir?: Tree;
  /** To the target. */
  readonly roundTripMs: number;
}

/** The disaster comes within this many changes that the runners report, or this many bytes on the way to the target. */
export interface Reach {
  changes: number;
  bytes: number;
}

/** An application on the source, and its own check of a copy. */
export interface Workload {
  readonly job: Job;
  /** It goes on writing while a runner follows. */
  readonly isLive: boolean;
  /** Leaves work for a runner that is about to start. */
  backlog(): Promise<Reach>;
  /** A little more work. False once the runner will get no more. */
  step(): Promise<boolean>;
  /** What is wrong with the copy. `spanOf` takes a bucket's name, or '' for the job's whole tree. */
  judge(spanOf: (bucket: string) => Span): Promise<string[]>;
}
