import type { UnresolvedFile } from '../checkpoint/unresolved.js';
import { Comparison } from '../compare/comparison.js';
import type { Difference, Finding } from '../compare/path-comparer.js';
import { readSourceTime } from '../log/log-source.js';
import { QUOTAS } from '../plan/follow-ups.js';
import { resolveUnder } from '../support/paths.js';
import { lagHorizon } from './lag-horizon.js';
import type { CompareOptions, JobContext } from './options.js';
import { type Pair, withPair } from './pair.js';
import { LostWrites } from './recovery/lost-writes.js';
import type { CompareResult } from './results.js';
import { missingRootError, readRoot } from './roots.js';

export function runVerify(
  options: CompareOptions,
  context: JobContext,
  onDifference: (difference: Difference) => void,
): Promise<CompareResult> {
  return withPair(options, context, async (pair) => {
    const unresolved: UnresolvedFile[] = [];
    const onFindings = (findings: readonly Finding[]): void => {
      for (const finding of findings) {
        if (!('error' in finding) || unresolved.length >= QUOTAS.failure) continue;
        const path = resolveUnder(pair.source.root, finding.path);
        pair.progress.unresolved = unresolved.push({ path, kind: finding.error.kind, reason: finding.error.message });
      }
    };
    const lostWrites = options.lostWritesOnly ? await LostWrites.read(pair, options) : undefined;
    if (lostWrites?.isSourceNew && !(await readRoot(pair, pair.source)))
      return { missing: 0, extra: 0, different: 0, lagging: 0, stopped: false, unresolved };
    const beganAtNs = await beginComparing(pair);
    const comparison = new Comparison(pair, options, {
      lagHorizon: () => lagHorizon(pair, options.shard, beganAtNs),
      onDifference,
      onFindings,
      filter: lostWrites && ((finding) => lostWrites.filter(finding)),
    });
    try {
      await comparison.walk(pair.retrier.signal);
    } catch (error) {
      if (!context.stop.aborted) throw error;
    }
    return { ...comparison.counts, stopped: context.stop.aborted, unresolved };
  });
}

/** Gives the source's time. A mistyped source must not look like an empty one. */
export async function beginComparing(pair: Pair): Promise<bigint> {
  const { source, target, rules, retrier, progress } = pair;
  const [root, , nowNs] = await Promise.all([
    readRoot(pair, source),
    readRoot(pair, target),
    readSourceTime(pair),
    retrier.run("reading the target's filer.conf", () => rules.load()),
  ]);
  if (!root) throw missingRootError(source);
  progress.phase = 'comparing';
  return nowNs;
}
