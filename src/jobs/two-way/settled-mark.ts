// How far a two-way sync has settled its doubts. The checkpoints move on sooner, so a later run needs this mark to find
// the doubts of a run that was killed. Each cluster keeps the mark by its own clock.
import { createHash } from 'node:crypto';
import { type KeyValueStore, storageOfJob } from '../../checkpoint/storage.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { earlier } from '../../support/time.js';

export class SettledMark {
  readonly #values: KeyValueStore;
  /** Stored marks are found by this key, so it must never change. */
  readonly #key: string;

  constructor(own: Cluster, other: Cluster) {
    this.#values = storageOfJob(other, own).values;
    const identity = JSON.stringify([own.root, other.root, Math.min(...other.signatures)]);
    this.#key = `weedsync.settled.${createHash('sha256').update(identity).digest('hex').slice(0, 32)}`;
  }

  async read(): Promise<bigint | undefined> {
    const texts = (await this.#values.get(this.#key)).map((value) => Buffer.from(value).toString());
    const times = texts.filter((text) => /^\d{1,20}$/.test(text)).map(BigInt);
    return times.length > 0 ? times.reduce(earlier) : undefined;
  }

  write(timeNs: bigint): Promise<void> {
    return this.#values.put(this.#key, Buffer.from(String(timeNs)));
  }
}
