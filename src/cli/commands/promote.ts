import { promote as runPromote } from '../../jobs/failover/promote.js';
import { sideOf } from '../arguments/job-options.js';
import { exitCodeOfPromotion } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import type { Outcome } from '../outcome.js';
import { describeMoment, promotionLines, promotionSummary } from '../output/promotion-text.js';

export async function promote(invocation: Invocation, target: string): Promise<Outcome> {
  const { flags } = invocation;
  const side = sideOf('target', target, flags);
  const dryRun = flags['dry-run'] === true;
  const result = await runPromote({ target: side, dryRun, retryForMs: flags['retry-for'] }, createContext(invocation));
  const { isExact, momentNs, nowNs } = result;
  const headline = dryRun ? 'Dry run, nothing was changed.' : 'Promoted.';
  const shows = dryRun ? 'would show' : 'shows';
  const moment = momentNs === undefined ? undefined : describeMoment(momentNs, nowNs);
  const verdict = isExact
    ? `The copy ${shows} the source as it was at ${moment}.`
    : `The copy is not known to be a state that the source had: see the doubts.${moment ? ` Its position is ${moment}.` : ''}`;
  return {
    exitCode: exitCodeOfPromotion(result),
    summary: { dryRun, ...promotionSummary(result, side.endpoint) },
    lines: [...promotionLines(result, side.endpoint), `${headline} ${verdict}`],
  };
}
