import { msToNs } from '../support/time.js';
import type { Cluster } from './cluster.js';

/** A cluster's time. This machine's clock may be wrong, so it is only used to count on from the cluster's answer. */
export class ClusterClock {
  /** The shortest round trip seen. */
  roundTripMs = Infinity;
  #answerNs = 0n;
  #answeredAt = 0;

  constructor(private readonly cluster: Cluster) {}

  /** Never ahead of the cluster by more than the two clocks have drifted. */
  get nowNs(): bigint {
    return this.#answerNs + msToNs(performance.now() - this.#answeredAt);
  }

  async read(): Promise<bigint> {
    const askedAt = performance.now();
    this.#answerNs = await this.cluster.ask((filer) => filer.nowNs());
    this.#answeredAt = performance.now();
    this.roundTripMs = Math.min(this.roundTripMs, this.#answeredAt - askedAt);
    return this.#answerNs;
  }
}
