// Keeps a change from returning to the cluster that it came from.
//
// Every write carries the signatures of the stores that the change has been through. They alone would also
// stop a job that copies the change back to a *different* path, so a write also carries a hash of the path
// that it was read from, and a mark that says so. Other tools write no mark; their signatures are taken as is.
import { type LogEvent, subjectOf } from '../read/event.js';
import { stableHash } from '../support/hash.js';
import { resolveUnder } from '../support/paths.js';
import type { Scope } from './scope.js';

/** "wsyn" in ASCII. */
const MARK = 0x7773796e;

export interface EchoOptions {
  readonly scope: Scope;
  readonly targetRoot: string;
  /** Changes flow both ways, so what a filer did on the other direction's behalf is an echo too. */
  readonly twoWay: boolean;
  sourceSignatures(): readonly number[];
  targetSignatures(): readonly number[];
}

export class Echoes {
  readonly #isOneCluster: boolean;

  constructor(private readonly options: EchoOptions) {
    this.#isOneCluster = options.sourceSignatures().some((signature) => options.targetSignatures().includes(signature));
  }

  isEcho(event: LogEvent): boolean {
    const { signatures } = event;
    const { scope, targetRoot, twoWay, targetSignatures } = this.options;
    if (this.#isOneCluster) return false;
    // Implicit parents, and the children of a recursive delete, have the flag but only their own filer's signature.
    if (signatures.length <= 1) return twoWay && event.fromOtherCluster;
    if (!targetSignatures().some((signature) => signatures.includes(signature))) return false;
    if (!signatures.includes(MARK)) return true;
    const path = scope.relative(subjectOf(event).path);
    return path !== undefined && signatures.includes(stableHash(resolveUnder(targetRoot, path)));
  }

  /** For a write to `relativePath` that follows an event with these signatures, or none. */
  signaturesFor(relativePath: string, inherited: readonly number[]): number[] {
    // A filer would withhold from its peers an event that carries their signature.
    if (this.#isOneCluster) return [];
    const { scope, sourceSignatures, targetSignatures } = this.options;
    const trail = inherited.length > 0 ? inherited : sourceSignatures().slice(0, 1);
    const foreign = trail.filter((signature) => signature !== MARK && !targetSignatures().includes(signature));
    return [...foreign, MARK, stableHash(resolveUnder(scope.source.path, relativePath))];
  }
}
