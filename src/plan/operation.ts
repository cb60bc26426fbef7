import type { Entry } from '../seaweed/generated/filer.js';

/** Holds the checkpoint back until the operations that carry it are done. A lower order is earlier in the log. */
export interface Hold {
  readonly order: number;
}

/** "This path is now this entry", or "is now absent". Paths are relative to both roots, with a leading slash. */
export interface Operation {
  path: string;
  /** Undefined for absent. An entry from the log stays encoded until it is applied. */
  entry: Uint8Array | Entry | undefined;
  /** A file's former path, which is now absent. The target's entry is moved from there, so no data travels. */
  from: string | undefined;
  isDirectory: boolean;
  /** A folder that was there before and after, so that nothing below it needs to wait. */
  isFolderUpdate: boolean;
  /** The path had nothing before. It is only a hint of what the target has. */
  isNew: boolean;
  /** The source's hard link, in hex, or ''. */
  linkId: string;
  /** The file's size, for reports. */
  size: number;
  /**
   * Why the path is absent. Only 'deleted' counts against --max-delete. A 'dropped' bucket takes with it all
   * that it holds, because some stores log nothing else.
   */
  removal: 'deleted' | 'renamed' | 'dropped';
  /** Ask the source what the path is now, because `entry` may be out of date. */
  consultSource: boolean;
  /** What the source had when it was asked beforehand. It stands in for asking again. */
  answer: { readonly entry: Entry | undefined } | undefined;
  /** What found the need for it. Only the log, or pruning, may remove anything. */
  cause: 'log' | 'walk' | 'prune' | 'retry' | 'pending folder';
  /** The target's chunks are known to be bad, so none is kept. */
  recopy: boolean;
  /** A removal spares the target's entry unless it is still this one. */
  onlyIfStill: Entry | undefined;
  /** Of the latest event that it stands for; undefined if it does not come from the log. */
  timeNs: bigint | undefined;
  signatures: readonly number[];
  /** Of the earliest event that it stands for. */
  hold: Hold | undefined;
}

export function createOperation(path: string, fields: Partial<Operation>): Operation {
  return {
    path,
    entry: fields.entry,
    from: fields.from,
    isDirectory: fields.isDirectory ?? false,
    isFolderUpdate: fields.isFolderUpdate ?? false,
    isNew: fields.isNew ?? false,
    linkId: fields.linkId ?? '',
    size: fields.size ?? 0,
    removal: fields.removal ?? 'deleted',
    consultSource: fields.consultSource ?? false,
    answer: fields.answer,
    cause: fields.cause ?? 'log',
    recopy: fields.recopy ?? false,
    onlyIfStill: fields.onlyIfStill,
    timeNs: fields.timeNs,
    signatures: fields.signatures ?? [],
    hold: fields.hold,
  };
}

/** About what an operation costs in memory while it waits. */
export function weightOf({ entry }: Operation): number {
  if (!entry || entry instanceof Uint8Array) return 600 + (entry?.length ?? 0);
  return 1500 + entry.content.length + entry.chunks.length * 500;
}

/** A versioned object's folder points at its latest version, so it is written after what it holds. */
export function isWrittenLast(path: string): boolean {
  return path.endsWith('.versions');
}

/** A walk's operations give way to the log's. */
export function isBackground({ cause }: Operation): boolean {
  return cause === 'walk' || cause === 'prune';
}
