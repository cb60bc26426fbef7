import type { JobContext, SyncOptions } from '../options.js';

export type Letter = 'a' | 'b';

export const LETTERS = ['a', 'b'] as const;
export const OTHER = { a: 'b', b: 'a' } as const;

/** A direction is named by the letter of its source. */
export interface Direction {
  readonly options: SyncOptions;
  readonly context: JobContext;
}
