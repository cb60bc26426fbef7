// A store may take two names for one. MySQL ignores trailing spaces and, with most collations, case and accents.
// A lookup then answers with the other name's entry under the name that was asked for, and only a listing tells.
import { storedOf } from '../../encryption/replica/encryptor.js';
import type { Cluster } from '../../seaweed/cluster.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { sameVersion } from '../../seaweed/present-entry.js';
import { UnresolvedError } from '../../support/errors.js';
import { joinPath, nameOf, parentOf } from '../../support/paths.js';

export class NameCollisionError extends UnresolvedError {
  constructor(path: string) {
    super(
      'refused',
      `the target's store cannot tell "${nameOf(path)}" from another name in ${parentOf(path)}: rename one of them`,
    );
  }
}

export class NameCollisions {
  /** Set once the store is known to tell all names apart. */
  isExact = false;
  /** Whether the store ignores each kind of difference, as tried on the first entry that could show it. */
  readonly #ignores = new Map<'spaces' | 'case', Promise<boolean>>();

  /** `target` is undefined in a dry run, whose entries no listing has. */
  constructor(private readonly target: Cluster | undefined) {}

  /** Whether what a lookup of this path found is stored under another name. */
  async isStoredUnderOtherName(path: string, found: Entry): Promise<boolean> {
    const { target } = this;
    if (!target || this.isExact || path === '/') return false;
    const [folder, name] = [parentOf(path), nameOf(path)];
    const otherCase = name === name.toUpperCase() ? name.toLowerCase() : name.toUpperCase();
    const hasCase = otherCase !== name && otherCase.length === name.length;
    const ignores = await Promise.all([
      this.#try(target, 'spaces', `${path} `, found),
      (hasCase || this.#ignores.has('case')) && this.#try(target, 'case', joinPath(folder, otherCase), found),
    ]);
    if (!ignores.includes(true)) {
      this.isExact = hasCase;
      return false;
    }
    const { entries } = await target.ask((filer) => filer.list(folder, name, 1, true));
    return entries[0]?.name !== name;
  }

  #try(target: Cluster, kind: 'spaces' | 'case', variant: string, found: Entry): Promise<boolean> {
    let trial = this.#ignores.get(kind);
    if (!trial) {
      this.#ignores.set(kind, (trial = target.lookup(variant).then((entry) => sameVersion(entry, storedOf(found)))));
      trial.catch(() => this.#ignores.delete(kind));
    }
    return trial;
  }
}
