import { type Encryptor, storedOf } from '../../encryption/replica/encryptor.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import type { WriteContext } from '../context.js';
import type { Removal, TargetTree } from './target-tree.js';

/** The tree as the write path is to see it: with --encrypt, opened. What lies below sees only stored entries. */
export function throughEncryption(tree: TargetTree, { form }: Pick<WriteContext, 'form'>): TargetTree {
  return form.encryptor ? new EncryptingTree(tree, form.encryptor) : tree;
}

class EncryptingTree implements TargetTree {
  constructor(
    private readonly stored: TargetTree,
    private readonly encryptor: Encryptor,
  ) {}

  lookup(path: string): Promise<Entry | undefined> {
    return this.stored.lookup(path).then((entry) => entry && this.encryptor.open(entry));
  }

  linkRecord(linkId: Uint8Array): Promise<Entry | undefined> {
    return this.stored.linkRecord(linkId).then((entry) => entry && this.encryptor.open(entry));
  }

  checkWritable(path: string): Promise<void> {
    return this.stored.checkWritable(path);
  }

  put(path: string, entry: Entry, previous: Entry | undefined, signatures: number[]): Promise<void> {
    return this.stored.put(path, this.encryptor.encrypt(entry, path), previous && storedOf(previous), signatures);
  }

  recreate(path: string, entry: Entry, previous: Entry, signatures: number[]): Promise<void> {
    return this.stored.recreate(path, this.encryptor.reencrypt(entry), storedOf(previous), signatures);
  }

  /** The old tenant knows the chunks' keys, so a file that goes to another is copied anew. */
  async move(from: string, to: string, signatures: number[], seen?: Entry): Promise<boolean> {
    return (
      this.encryptor.tenantAt(from) === this.encryptor.tenantAt(to) &&
      this.stored.move(from, to, signatures, seen && storedOf(seen))
    );
  }

  remove(path: string, how: Removal, signatures: number[]): Promise<boolean> {
    return this.stored.remove(path, { ...how, ifStill: how.ifStill && storedOf(how.ifStill) }, signatures);
  }
}
