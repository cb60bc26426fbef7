// What a run does next. No I/O.

export interface RunMode {
  readonly follow: boolean;
  /** The target is meant to show a past moment. */
  readonly isHistorical: boolean;
  readonly autoRepair: boolean;
}

export interface RunFacts {
  /** No walk has made the first copy yet. */
  readonly needsFirstCopy: boolean;
  /** Whether the log has been read past every gap that is still to be compared. */
  readonly gaps: 'none' | 'passed' | 'ahead';
  /** One of them is a gap in the log, rather than a list that overflowed. */
  readonly hasLogGap: boolean;
  readonly walks: number;
  /** Readings that ended with a gap still ahead. */
  readonly shortReadings: number;
  readonly isAtUntil: boolean;
}

/** The facts, tagged with what the run did last. 'partial reading' missed a store, or was cut short. */
export type RunState = RunFacts & {
  readonly after: 'start' | 'walk' | 'pause' | 'partial reading' | 'reading' | 'following';
};

export type Step = 'walk' | 'read' | 'pause' | 'follow' | 'finish';

/** A one-shot run on a source that keeps restarting must still end. */
const MOST_WALKS = 3;
const MOST_SHORT_READINGS = 6;

export function nextStep(state: RunState, mode: RunMode): Step {
  const { after, needsFirstCopy, gaps, shortReadings } = state;
  if (after === 'start') return needsFirstCopy && gaps === 'none' && !mode.isHistorical ? 'walk' : 'read';
  // A walk is always followed by the log, which knows what changed meanwhile.
  if (after !== 'reading') return 'read';
  if (mode.isHistorical || gaps !== 'ahead') {
    if (wantsWalk(state, mode)) return 'walk';
  } else if (mode.follow || shortReadings <= MOST_SHORT_READINGS) {
    // A gap that was noticed after the bound was set needs the log read further first, also for a later `repair`.
    return shortReadings > 1 ? 'pause' : 'read';
  }
  return mode.follow && !state.isAtUntil && !isHeldByGap(state, mode) ? 'follow' : 'finish';
}

/** Whether a follower must stop reading for now. */
export function interruptsFollowing(facts: RunFacts, mode: RunMode): boolean {
  return wantsWalk(facts, mode) || isHeldByGap(facts, mode);
}

function wantsWalk({ needsFirstCopy, gaps, walks }: RunFacts, { follow, isHistorical, autoRepair }: RunMode): boolean {
  if (needsFirstCopy) return true;
  if (gaps === 'none' || !autoRepair || (!follow && walks >= MOST_WALKS)) return false;
  // A past state gets one try while the gap is still ahead of it.
  return !isHistorical || gaps === 'passed' || (walks === 0 && !follow);
}

function isHeldByGap({ hasLogGap }: RunFacts, { autoRepair }: RunMode): boolean {
  return hasLogGap && !autoRepair;
}
