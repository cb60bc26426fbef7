import { aim, NO_BYTES, skipDelimited, readerOf, readSmall, skipField } from '../seaweed/wire.js';
import { NOTIFICATION, RESPONSE } from './event.js';
import { RecentText } from './recent-text.js';

/** True only if no event is wanted whose old entry is in `folder` and whose new entry is in `newFolder`. */
export type SkipsFolders = (folder: string, newFolder: string) => boolean;

const reader = readerOf(NO_BYTES);

/** Rules events out by their folders alone, at a fraction of the cost of scanning them. */
export class FolderFilter {
  readonly #folders = new RecentText();
  readonly #newFolders = new RecentText();
  #folder: string | undefined;
  #newFolder = '';
  #isSkipped = false;

  constructor(private readonly skipsFolders: SkipsFolders) {}

  /** Tests one encoded message of a log file. May throw if the message is malformed. */
  skips(bytes: Uint8Array, from: number, to: number): boolean {
    let folder = '';
    let newFolder = '';
    for (aim(reader, bytes, from, to); reader.pos < to;) {
      const tag = readSmall(reader);
      if (tag === RESPONSE.directory) folder = this.#folders.read(reader);
      else if (tag === RESPONSE.notification) newFolder = this.#readNewFolder();
      else skipField(reader, tag);
    }
    if (folder !== this.#folder || newFolder !== this.#newFolder) {
      this.#folder = folder;
      this.#newFolder = newFolder;
      this.#isSkipped = folder !== '' && this.skipsFolders(folder, newFolder || folder);
    }
    return this.#isSkipped;
  }

  /** The reader must be at a notification's length prefix. */
  #readNewFolder(): string {
    const { buf, len } = reader;
    let newFolder = '';
    for (aim(reader, buf, skipDelimited(reader), reader.pos); reader.pos < reader.len;) {
      const tag = readSmall(reader);
      if (tag === NOTIFICATION.newParent) newFolder = this.#newFolders.read(reader);
      else skipField(reader, tag);
    }
    reader.len = len;
    return newFolder;
  }
}
