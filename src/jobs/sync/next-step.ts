// What a run does next. No I/O.

export interface RunMode {
  readonly follow: boolean;
  /** The target is meant to show a past moment. */
  readonly isPast: boolean;
  readonly autoRepair: boolean;
}

export interface RunFacts {
  /** A 'saved' walk was begun by an earlier run. */
  readonly walk: 'none' | 'saved' | 'running';
  /** No walk has made the first copy yet. */
  readonly needsFirstCopy: boolean;
  /** How many of the gaps that no walk covers the log has been read past. */
  readonly gaps: 'none' | 'all passed' | 'some passed' | 'ahead';
  /** One of those gaps is in the log, rather than a list that overflowed. */
  readonly hasLogGap: boolean;
  readonly walks: number;
  /** Readings that ended with a gap still ahead. */
  readonly shortReadings: number;
  readonly isAtUntil: boolean;
  /** The last reading went without a store that answers now. */
  readonly hasStoreReturned: boolean;
}

/**
 * The facts, tagged with what the run did last. A 'partial reading' missed a store or was cut short. 'following' has
 * ended, and a 'tick' comes while it goes on.
 */
export type RunState = RunFacts & {
  readonly after:
    'start' | 'begin walk' | 'await walk' | 'pause' | 'partial reading' | 'reading' | 'following' | 'tick';
};

/** A walk runs beside the other steps. 'read' ends at the present, and 'follow' when a tick gives another step. */
export type Step = 'begin walk' | 'await walk' | 'read' | 'pause' | 'follow' | 'finish';

/** A one-shot run on a source that keeps restarting must still end. */
const MOST_WALKS = 3;
const MOST_SHORT_READINGS = 6;

export function nextStep(state: RunState, mode: RunMode): Step {
  switch (state.after) {
    case 'start': {
      const needsNoLog = state.walk === 'saved' || state.gaps === 'none';
      return !mode.isPast && needsNoLog && wantsWalk(state, mode) ? 'begin walk' : 'read';
    }
    case 'begin walk':
      return mode.follow && !state.isAtUntil ? 'read' : besideWalk(state, mode);
    case 'await walk':
      // The walk has completed the copy at this position, and reading on would move the position.
      return afterReading(state, mode);
    case 'reading':
      return state.walk === 'running' ? besideWalk(state, mode) : afterReading(state, mode);
    case 'tick':
      if (state.walk === 'running') return 'follow';
      if (!mode.follow || isStoppedByGap(state, mode)) return 'read';
      return wantsWalk(state, mode) ? 'begin walk' : 'follow';
    default:
      return 'read';
  }
}

function besideWalk({ isAtUntil }: RunFacts, { follow, isPast }: RunMode): Step {
  return isAtUntil || (isPast && !follow) ? 'await walk' : 'follow';
}

function afterReading(state: RunFacts, mode: RunMode): Step {
  const { gaps, shortReadings, walk, isAtUntil } = state;
  const isShort = !mode.isPast && (gaps === 'ahead' || gaps === 'some passed') && walk !== 'saved';
  // A gap that was noticed after the bound was set needs the log read further first, also for a later `repair`.
  if (isShort && shortReadings <= MOST_SHORT_READINGS) return shortReadings > 1 ? 'pause' : 'read';
  if (wantsWalk(state, mode)) return 'begin walk';
  if (mode.follow && !isAtUntil && !isStoppedByGap(state, mode)) return 'follow';
  return state.hasStoreReturned ? 'read' : 'finish';
}

function wantsWalk({ walk, needsFirstCopy, gaps, walks, isAtUntil }: RunFacts, mode: RunMode): boolean {
  if (needsFirstCopy) return true;
  if (!mode.autoRepair) return false;
  if (walk === 'saved') return true;
  const isEnding = !mode.follow || isAtUntil;
  if (gaps === 'none' || (isEnding && walks >= MOST_WALKS)) return false;
  // A past state gets one try while the gap is still ahead of it.
  return gaps !== 'ahead' || (mode.isPast && isEnding && walks === 0);
}

function isStoppedByGap({ hasLogGap }: RunFacts, { autoRepair }: RunMode): boolean {
  return hasLogGap && !autoRepair;
}
