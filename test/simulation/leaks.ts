// Every chunk that weedsync uploads must end in one file, or be freed.
import { formatFileId, idOf, parseFileId } from './model/chunks.js';
import type { ModelCluster } from './model/cluster.js';
import { linkOf } from './model/store.js';
import { pictureOf } from './picture.js';
import { ensure } from './violation.js';

export interface Uploader {
  readonly name: string;
  readonly mayLeak: () => boolean;
}

export class Leaks {
  readonly #uploads = new Map<string, Uploader>();

  constructor(private readonly target: ModelCluster) {}

  noteUpload(fileId: string, uploader: Uploader): void {
    this.#uploads.set(plain(fileId), uploader);
  }

  /** For a store that is wiped or restored, which loses entries and frees nothing. */
  forget(): void {
    this.#uploads.clear();
  }

  /** For data that the manual says may stay. */
  excuse(fileIds: readonly string[]): void {
    for (const fileId of fileIds) this.#uploads.delete(plain(fileId));
  }

  check(): void {
    const { volumes, filers, events } = this.target;
    // A filer frees no chunk when an entry expires. The chunk's volume has a TTL of its own.
    const expiring = events
      .flatMap(({ message }) => message.eventNotification!.newEntry ?? [])
      .filter(({ attributes }) => attributes!.ttlSec > 0);
    // Nor does it free the data of a hard link or a folder in a recursive delete, which logs each child with no signature but its own.
    const droppedLinks = events.flatMap(({ message }) => {
      const { oldEntry, newEntry, signatures } = message.eventNotification!;
      return (linkOf(oldEntry) || oldEntry?.isDirectory) && !newEntry && signatures.length === 1 ? oldEntry! : [];
    });
    const entries = [...filers.flatMap(({ store }) => [...store.tree().values()]), ...expiring, ...droppedLinks];
    const named = new Set(entries.flatMap(({ chunks }) => volumes.expand(chunks).map(idOf).map(plain)));
    for (const [fileId, { name, mayLeak }] of this.#uploads) {
      const isLeaked = volumes.get(fileId)?.deleted === false && !named.has(fileId);
      ensure(!isLeaked || mayLeak(), `chunk ${fileId}, which ${name} uploaded, is leaked`);
    }
  }
}

/** Invariant 4 across all jobs and the backup folder. */
export function checkChunkOwners({ running, volumes }: ModelCluster, prefix = ''): void {
  const owners = new Map<string, string>();
  for (const [path, { link, entry, bytes }] of pictureOf(running[0], '/')) {
    ensure(bytes !== undefined, `${prefix}${path} cannot be read`);
    for (const fileId of volumes.expand(entry.chunks).map(idOf)) {
      const owner = owners.get(fileId) ?? (link || path);
      ensure(owner === (link || path), `${prefix}invariant 4: ${path} and ${owner} share chunk ${fileId}`);
      owners.set(fileId, owner);
    }
  }
}

const plain = (fileId: string) => formatFileId(parseFileId(fileId));
