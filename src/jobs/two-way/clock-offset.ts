import type { ClusterClock } from '../../seaweed/clock.js';
import { earlier, later } from '../../support/time.js';

type Clock = Pick<ClusterClock, 'read'>;

/**
 * How far B's clock is ahead of A's.
 *
 * Both directions must rank two changes alike, at whatever moment each of them asks. So the estimate starts at
 * zero, and moves only as far as a measurement proves it wrong.
 */
export class ClockOffset {
  aheadNs = 0n;

  async measure(a: Clock, b: Clock): Promise<void> {
    const beforeNs = await a.read();
    const timeOnBNs = await b.read();
    const afterNs = await a.read();
    this.aheadNs = earlier(later(this.aheadNs, timeOnBNs - afterNs), timeOnBNs - beforeNs);
  }
}
