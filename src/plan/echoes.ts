// Keeps a change from returning to the cluster that it came from.
//
// Every write carries the signatures of the stores that the change has been through. Signatures alone would also stop a
// job that copies the change back to a *different* path, so a write also carries a hash of the path that it was read
// from, and a mark that says so. Other tools write no mark; their signatures are taken as is.
import { decodeEntry, type LogEvent, subjectOf } from '../log/event.js';
import type { Cluster } from '../seaweed/cluster.js';
import { isSweepable } from '../seaweed/entry.js';
import { stableHash } from '../support/hash.js';
import { relativeIfWithin, resolveUnder } from '../support/paths.js';
import { isWrittenLast } from './change.js';

/** "wsyn" in ASCII. */
const MARK = 0x7773796e;

type Side = Pick<Cluster, 'root' | 'signatures' | 'copyTag' | 'configuration'>;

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
    if (this.#isOneCluster) return this.#isEchoOfCopy(event);
    if (this.isSweep(event)) return true;
    // Implicit parents, and the children of a recursive delete, have the flag but only their own filer's signature.
    if (signatures.length <= 1) return twoWay && event.fromOtherCluster;
    if (!target.signatures.some((signature) => signatures.includes(signature))) return false;
    if (!signatures.includes(MARK)) return true;
    const path = relativeIfWithin(source.root, subjectOf(event).path);
    return path !== undefined && signatures.includes(stableHash(resolveUnder(target.root, path)));
  }

  /** Whether a client of the source made the change. Between copies of one disk, only the flag may tell. */
  isOwnChange(event: LogEvent): boolean {
    return !this.isEcho(event) && !(this.#isOneCluster && event.fromOtherCluster);
  }

  /** A filer removes a bucket's folder some minutes after any delete has emptied it. Each side sweeps for itself. */
  isSweep({ before, after, deletesData }: LogEvent): boolean {
    if (!this.twoWay || after || deletesData || !before?.isDirectory || isWrittenLast(before.path)) return false;
    return isSweepable(decodeEntry(before), before.path, this.source.configuration.dirBuckets);
  }

  /** For a write to `relativePath` that follows an event with these signatures, or none. */
  signaturesFor(relativePath: string, inherited: readonly number[]): number[] {
    // A filer would withhold from its peers an event that carries their signature.
    const { source, target } = this;
    if (this.#isOneCluster) return source.copyTag ? [MARK, tagged(source, relativePath)] : [];
    const trail = inherited.length > 0 ? inherited : source.signatures.slice(0, 1);
    const foreign = trail.filter((signature) => signature !== MARK && !target.signatures.includes(signature));
    return [...foreign, MARK, stableHash(resolveUnder(source.root, relativePath))];
  }

  /** Where one cluster is a copy of the other's disks, only their tags say where a change came from. */
  #isEchoOfCopy(event: LogEvent): boolean {
    const { source, target } = this;
    if (!target.copyTag || !event.signatures.includes(MARK)) return false;
    const path = relativeIfWithin(source.root, subjectOf(event).path);
    return path !== undefined && event.signatures.includes(tagged(target, path));
  }
}

function tagged({ copyTag, root }: Side, relativePath: string): number {
  return stableHash(`${copyTag} ${resolveUnder(root, relativePath)}`);
}
