/** Where a job's words go. Messages and paths come raw: whoever prints them escapes them. */
export interface Reporter {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  /** A change that was made on the target or, in a dry run, would be. */
  change(change: TargetChange): void;
  /** Something to wait for before more results are made, while their reader is far behind. */
  room?(): Promise<void> | undefined;
}

export interface TargetChange {
  readonly action: 'create' | 'update' | 'rename' | 'delete';
  /** On the target. */
  readonly path: string;
  /** The old path of a rename. */
  readonly from?: string;
  readonly isDirectory: boolean;
  /** The data that had to travel. */
  readonly bytes: number;
  /** The file is a delete marker in a versioned bucket. */
  readonly isMarker?: boolean;
}
