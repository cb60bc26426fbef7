export const PHASES = [
  'connecting',
  'standing by',
  'first copy',
  'comparing',
  'catching up',
  'following',
  'stopping',
] as const;
/** 'restoring' is not in PHASES, which label a metric, because a restore serves no metrics. */
export type Phase = (typeof PHASES)[number] | 'restoring';

/** A file whose data is being copied. */
export interface Transfer {
  readonly path: string;
  readonly totalBytes: number;
  doneBytes: number;
  /** The chunk that was last started or that last failed. */
  chunk: string;
  attempt: number;
  lastError: string | undefined;
}

/** A job's live figures. The job writes them; the display, the metrics and the summary read them. */
export class Progress {
  phase: Phase = 'connecting';
  /** Log events in scope that were read. */
  events = 0;
  /** Source entries that a tree comparison looked at. */
  entriesCompared = 0;
  /** Entries created or updated on the target, folders included. */
  written = 0;
  renamed = 0;
  deleted = 0;
  /** The size of the chunks that were copied, as their files count it. */
  bytesCopied = 0;
  logBytesRead = 0;
  retries = 0;
  unresolved = 0;
  /** Copies on the target whose originals the source deleted with no event. */
  missedDeletes = 0;
  /** Files that have ever become unresolved in this run, and their size. */
  failedFiles = 0;
  failedBytes = 0;
  /** Changes that were read and are not yet applied, and the size of their files. */
  waitingChanges = 0;
  waitingBytes = 0;
  readonly transfers = new Set<Transfer>();

  /** Every change up to this time is on the target. Undefined until the first copy is done. */
  positionNs: bigint | undefined;
  /** The log is read up to here. */
  readNs: bigint | undefined;
  /** Where this catch-up began and where it will end, for an estimate of the time left. */
  span: { readonly fromNs: bigint; readonly toNs: bigint } | undefined;
  /** The age of the oldest change in scope that is not applied: 0 if there is none, undefined if unknown. */
  lagSeconds: () => number | undefined = () => undefined;
  /** What is wrong right now, by subject. A job is healthy if it has no trouble and no unresolved file. */
  readonly troubles = new Map<string, string>();

  setTrouble(subject: string, message: string | undefined): void {
    if (message === undefined) this.troubles.delete(subject);
    else this.troubles.set(subject, message);
  }
}
