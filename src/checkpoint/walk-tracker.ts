import type { WalkMark, WalkRecord } from './record.js';

/** A run of paths that a walk has visited, and the work on them that is not done. */
interface Stretch {
  readonly start: WalkMark;
  readonly open: Set<Work>;
}

/** A change, or a path that waits to be judged. */
export interface Work {
  readonly path: string;
}

const STRETCH_PATHS = 64;
/** So that a few slow files do not keep the saved place from moving. */
const MOST_UNFINISHED = 256;

/** Knows from where a walk could go on with nothing lost. */
export class WalkTracker {
  /** Oldest first. */
  readonly #stretches = new Set<Stretch>();
  readonly #stretchOf = new Map<Work, Stretch>();
  #latest: Stretch;
  #visits = 0;

  constructor(start: WalkMark) {
    this.#stretches.add((this.#latest = { start, open: new Set() }));
  }

  get openCount(): number {
    return this.#stretchOf.size;
  }

  /** Must be called for each path, before any work on that path is opened. */
  noteVisit(markOf: () => WalkMark): void {
    if (++this.#visits % STRETCH_PATHS !== 0) return;
    if (this.#latest.open.size === 0) this.#stretches.delete(this.#latest);
    this.#stretches.add((this.#latest = { start: markOf(), open: new Set() }));
  }

  /** Work that takes over from `inSteadOf` joins the stretch of that earlier work. */
  open(work: Work, inSteadOf?: Work): void {
    const stretch = (inSteadOf && this.#stretchOf.get(inSteadOf)) ?? this.#latest;
    this.#stretchOf.set(work, stretch);
    stretch.open.add(work);
  }

  close(work: Work): boolean {
    const stretch = this.#stretchOf.get(work);
    if (!stretch) return false;
    this.#stretchOf.delete(work);
    stretch.open.delete(work);
    if (stretch.open.size === 0 && stretch !== this.#latest) this.#stretches.delete(stretch);
    return true;
  }

  resumePoint(): WalkMark & Pick<WalkRecord, 'unfinished'> {
    const unfinished: string[] = [];
    let mark = this.#latest.start;
    for (const { start, open } of this.#stretches) {
      mark = start;
      if (unfinished.length + open.size > MOST_UNFINISHED) break;
      for (const { path } of open) unfinished.push(path);
    }
    return { ...mark, unfinished };
  }
}
