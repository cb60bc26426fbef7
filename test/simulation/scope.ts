// Which paths a plan's patterns take, as the manual puts it. It owes nothing to the engine's own matching.
import { parentOf, resolveUnder } from '../../src/support/paths.js';
import { BUCKETS } from './model/mutations.js';
import type { Plan } from './plan.js';

/** The patterns that plans use, each with the same test on the names of a path. */
export const PATTERNS: Record<string, (names: string[]) => boolean> = {
  skip: (names) => names.includes('skip'),
  a: (names) => names.includes('a'),
  '*b': (names) => names.some((name) => name.endsWith('b')),
  '*.jpg': (names) => names.some((name) => name.endsWith('.jpg')),
};

export class Scope {
  constructor(private readonly plan: Plan) {}

  /** Whether the target must have the path as the source has it. */
  takes = (path: string): boolean => {
    const { options, sourceRoot } = this.plan;
    if (!this.mayLeadThrough(path)) return false;
    return !options.include || matches(options.include, path) || parentOf(resolveUnder(sourceRoot, path)) === BUCKETS;
  };

  /** A folder that is not included is made for what it holds. */
  mayLeadThrough(path: string): boolean {
    const { exclude } = this.plan.options;
    return !exclude || !matches(exclude, path);
  }
}

/** A version, and the folder that holds it, are matched by the object's key. */
function matches(patterns: readonly string[], path: string): boolean {
  const names = path.replace(/\.versions(\/v_\w+)?$/, '').split('/');
  return patterns.some((pattern) => PATTERNS[pattern](names));
}
