import type { PairOptions } from '../job/options.js';
import type { Reporter } from '../job/reporter.js';
import type { ConfiguredSide } from './open-side.js';

export function sseOpener(
  _source: ConfiguredSide,
  _target: ConfiguredSide,
  _reporter: Reporter,
): PairOptions['openSse'] {
  return undefined;
}
