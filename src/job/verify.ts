import { MOST_UNRESOLVED } from '../checkpoint/unresolved.js';
import { Comparison } from '../compare/comparison.js';
import type { Finding } from '../compare/inspector.js';
import { resolveUnder } from '../support/paths.js';
import { readSourceTime } from './connect.js';
import type { CompareOptions, JobContext } from './options.js';
import { type Pair, withPair } from './pair.js';
import type { CompareResult, Difference, UnresolvedFile } from './results.js';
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
        if (!('error' in finding) || unresolved.length >= MOST_UNRESOLVED) continue;
        const { kind, message: reason } = finding.error;
        pair.progress.unresolved = unresolved.push({
          path: resolveUnder(pair.source.root, finding.path),
          kind,
          reason,
        });
      }
    };
    const comparison = new Comparison(pair, options, await beginComparing(pair), { onDifference, onFindings });
    try {
      await comparison.walk(pair.retrier.signal);
    } catch (error) {
      if (!context.stop.aborted) throw error;
    }
    return comparison.result(context.stop.aborted, unresolved);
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
