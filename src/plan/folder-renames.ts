// A folder's rename is logged as one event for the folder, and then one for each entry below it. Programs publish a
// whole folder that way, so no batch should end among those events. No I/O.
import type { LogEvent } from '../log/event.js';
import { relativeIfWithin } from '../support/paths.js';
import type { Hold } from './change.js';

/** So many renames may be under way at once. */
const MOST_RENAMES = 16;

export class FolderRenames {
  /** The latest first. */
  #recent: { readonly from: string; readonly to: string; readonly hold: Hold }[] = [];

  /** If the event is part of a folder's rename, the hold under which that began. */
  beginningOf(event: LogEvent, hold: Hold): Hold | undefined {
    const { before, after } = event;
    if (!before || !after || before.path === after.path) return undefined;
    const began = this.continuedBy(event);
    if (began || !after.isDirectory) return began;
    this.#recent = [{ from: before.path, to: after.path, hold }, ...this.#recent.slice(0, MOST_RENAMES - 1)];
    return hold;
  }

  /** The hold of the rename that has begun earlier, and that this event goes on with. */
  continuedBy({ before, after }: LogEvent): Hold | undefined {
    if (!before || !after) return undefined;
    return this.#recent.find(({ from, to }) => {
      const path = relativeIfWithin(from, before.path) ?? '/';
      return path !== '/' && path === relativeIfWithin(to, after.path);
    })?.hold;
  }
}
