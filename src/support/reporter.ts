/** Receives a job's messages. Messages and paths are passed unescaped, so the printer must escape them. */
export interface Reporter {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  /** A change that was made on the target or, in a dry run, would be. */
  change(change: TargetChange): void;
  /** Back pressure: a promise to await before reporting more, while the reader of the output is far behind. */
  room?(): Promise<void> | undefined;
}

export interface TargetChange {
  readonly action: 'create' | 'update' | 'rename' | 'delete';
  /** The path on the target. */
  readonly path: string;
  /** The old path of a rename. */
  readonly from?: string;
  readonly isDirectory: boolean;
  /** How much data was transferred. */
  readonly bytes: number;
  /** The file is a delete marker in a versioned bucket. */
  readonly isMarker?: boolean;
}
