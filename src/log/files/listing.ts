// Finds log files by listing their folders, as any client can.
import { type Entry, LogFileChunkRef } from '../../seaweed/generated/filer.js';
import { pagesOf } from '../../seaweed/listing.js';
import type { Filer } from '../../seaweed/transport.js';
import { joinPath } from '../../support/paths.js';
import { formatTime, later, msToNs, NS_PER_SECOND } from '../../support/time.js';
import { LOG_FOLDER } from '../../seaweed/log-folder.js';

/** A file is named after the minute in which it began, and also contains events from after that minute. */
const NAME_MARGIN_NS = 600n * NS_PER_SECOND;
const PAGE_ENTRIES = 256;
const FILE_NAME = /^(\d\d)-(\d\d)\.(.+)$/;

/** The files that were written to after `sinceNs`, oldest first, a page at a time. */
export async function* filesSince(filer: Filer, sinceNs: bigint): AsyncGenerator<{ day: string; files: Entry[] }> {
  const start = formatTime(later(0n, sinceNs - NAME_MARGIN_NS));
  const [firstDay, firstMinute] = [start.slice(0, 10), start.slice(11, 16).replace(':', '-')];
  const isNeeded = ({ chunks }: Entry): boolean =>
    chunks.some(({ modifiedTsNs }) => modifiedTsNs === 0n || modifiedTsNs > sinceNs);
  for await (const days of pages(filer, LOG_FOLDER, '')) {
    for (const { name: day } of days.filter(({ name }) => name >= firstDay)) {
      for await (const files of pages(filer, joinPath(LOG_FOLDER, day), day === firstDay ? firstMinute : '')) {
        yield { day, files: files.filter(isNeeded) };
      }
    }
  }
}

/** The files of `filesSince`, in the form in which a subscription names them. */
export async function* referencesSince(filer: Filer, sinceNs: bigint): AsyncGenerator<LogFileChunkRef> {
  for await (const { day, files } of filesSince(filer, sinceNs)) {
    for (const { name, chunks } of files) {
      const [, hour, minute, filerId] = FILE_NAME.exec(name) ?? [];
      const ms = Date.parse(`${day}T${hour}:${minute}Z`);
      if (filerId && !Number.isNaN(ms)) yield LogFileChunkRef.create({ chunks, filerId, fileTsNs: msToNs(ms) });
    }
  }
}

function pages(filer: Filer, folder: string, start: string): AsyncGenerator<Entry[]> {
  return pagesOf((after) => filer.list(folder, after, PAGE_ENTRIES), start);
}
