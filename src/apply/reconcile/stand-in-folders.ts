// A parent that the target's filer makes has no copy mark. If the source's log then loses the folder's removal,
// nothing shows whose it is, and --prune must leave it. So a missing parent is written first, marked.
import { markedAsCopy } from '../../compare/copy-mark.js';
import { Entry, FuseAttributes } from '../../seaweed/generated/filer.js';
import { KeyedMutex } from '../../support/keyed-mutex.js';
import { nameOf, relativeTo } from '../../support/paths.js';
import { NS_PER_SECOND } from '../../support/time.js';
import type { WriteContext } from '../context.js';
import { isSureRefusal, type TargetTree } from '../tree/target-tree.js';

/** The folder bit, and leave to enter. */
const FOLDER_MODE = 2 ** 31 + 0o111;

/** Paths are the target's own. */
export class StandInFolders {
  readonly #mutex = new KeyedMutex();

  constructor(
    private readonly context: Pick<WriteContext, 'target' | 'scope' | 'clock'>,
    private readonly tree: TargetTree,
  ) {}

  /** Gives the entry that the path had. If it had none, it now has the folder that a filer would make for `child`. */
  lookUpOrMake(folder: string, child: Entry, signatures: () => number[]): Promise<Entry | undefined> {
    return this.#mutex.run(folder, async () => {
      const present = await this.tree.lookup(folder);
      if (!present && this.#mayBePruned(folder)) await this.#make(folder, child, signatures());
      return present;
    });
  }

  /** For the write of the folder's real entry, which a stand-in must not land on. */
  exclusively<T>(folder: string, write: () => Promise<T>): Promise<T> {
    return this.#mutex.run(folder, write);
  }

  /** Another shard may be writing its own folder at this moment. */
  #mayBePruned(folder: string): boolean {
    const { target, scope } = this.context;
    const path = relativeTo(target.root, folder);
    return path !== '/' && scope.reaches(path, true);
  }

  async #make(folder: string, child: Entry, signatures: number[]): Promise<void> {
    const { fileMode, uid, gid, userName, groupName } = child.attributes ?? FuseAttributes.create();
    const now = Number(this.context.clock.nowNs / NS_PER_SECOND);
    const owner = { uid, gid, userName, groupName };
    const mode = ((fileMode & 0o777) | FOLDER_MODE) >>> 0;
    const attributes = FuseAttributes.create({ ...owner, fileMode: mode, mtime: now, crtime: now });
    const entry = Entry.create({ name: nameOf(folder), isDirectory: true, attributes });
    try {
      await this.tree.put(folder, markedAsCopy(entry), undefined, signatures);
    } catch (error) {
      // The folder is there by now, or the filer makes it: it is less strict with parents. If not, the child is refused.
      if (!isSureRefusal(error)) throw error;
    }
  }
}
