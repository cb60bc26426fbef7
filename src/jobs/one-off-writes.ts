// A write path for the commands that keep no checkpoint, whose follow-ups end with the command.
import type { WriteMode } from '../apply/assembly.js';
import type { WriteSettings } from '../apply/context.js';
import { WritePath } from '../apply/write-path.js';
import { reportingFailures } from '../checkpoint/unresolved.js';
import { SourceView } from '../compare/source-view.js';
import { type FollowUpHooks, FollowUps } from '../plan/follow-ups.js';
import type { Pair } from './pair.js';

export interface OneOffWrites {
  readonly writes: WritePath;
  readonly followUps: FollowUps;
}

/** The caller closes the write path. */
export function openWrites(
  pair: Pair,
  settings: WriteSettings,
  mode: Omit<WriteMode, 'view'>,
  onOverflow?: FollowUpHooks['onOverflow'],
): OneOffWrites {
  const followUps = new FollowUps({ ...reportingFailures(pair), ignores: ['linked name'], onOverflow });
  return { writes: new WritePath(pair, settings, { ...mode, view: new SourceView(pair), followUps }), followUps };
}
