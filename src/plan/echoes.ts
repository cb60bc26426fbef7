// Keeps a change from returning to the cluster that it came from.
//
// Every write carries the signatures of the stores that the change has been through. They alone would also
// stop a job that copies the change back to a *different* path, so a write also carries a hash of the path
// that it was read from, and a mark that says so. Other tools write no mark; their signatures are taken as is.
import { type LogEvent, subjectOf } from '../log/event.js';
import type { Cluster } from '../seaweed/cluster.js';
import { stableHash } from '../support/hash.js';
import { relativeIfWithin, resolveUnder } from '../support/paths.js';

/** "wsyn" in ASCII. */
const MARK = 0x7773796e;

type Side = Pick<Cluster, 'root' | 'signatures'>;

export class Echoes {
  readonly #isOneCluster: boolean;

  constructor(
    private readonly source: Side,
    private readonly target: Side,
    /** Changes flow both ways, so what a filer did on the other direction's behalf is an echo too. */
    private readonly twoWay = false,
  ) {
    this.#isOneCluster = source.signatures.some((signature) => target.signatures.includes(signature));
  }

  isEcho(event: LogEvent): boolean {
    const { signatures } = event;
    const { source, target, twoWay } = this;
    if (this.#isOneCluster) return false;
    // Implicit parents, and the children of a recursive delete, have the flag but only their own filer's signature.
    if (signatures.length <= 1) return twoWay && event.fromOtherCluster;
    if (!target.signatures.some((signature) => signatures.includes(signature))) return false;
    if (!signatures.includes(MARK)) return true;
    const path = relativeIfWithin(source.root, subjectOf(event).path);
    return path !== undefined && signatures.includes(stableHash(resolveUnder(target.root, path)));
  }

  /** For a write to `relativePath` that follows an event with these signatures, or none. */
  signaturesFor(relativePath: string, inherited: readonly number[]): number[] {
    // A filer would withhold from its peers an event that carries their signature.
    if (this.#isOneCluster) return [];
    const { source, target } = this;
    const trail = inherited.length > 0 ? inherited : source.signatures.slice(0, 1);
    const foreign = trail.filter((signature) => signature !== MARK && !target.signatures.includes(signature));
    return [...foreign, MARK, stableHash(resolveUnder(source.root, relativePath))];
  }
}
