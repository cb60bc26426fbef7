import { type Entry, ListEntriesRequest, ListEntriesResponse, SeaweedFiler } from '../generated/filer.js';
import type { Page } from '../transport.js';
import { aim, NO_BYTES, readerOf } from '../wire.js';
import type { GrpcSession } from './grpc-session.js';

const reader = readerOf(NO_BYTES);

/** Undefined unless the filer gave a whole answer. The page is cut once it holds `mostBytes`. */
export function listOnSession(
  session: GrpcSession,
  request: ListEntriesRequest,
  mostBytes: number,
  timeoutMs: number,
): Promise<Page | undefined> {
  return new Promise((resolve) => {
    const entries: Entry[] = [];
    let pageBytes = 0;
    const onMessage = (bytes: Buffer, start: number, end: number): void => {
      const { entry } = ListEntriesResponse.read(aim(reader, bytes, start, end), end);
      if (entry) entries.push(entry);
      if ((pageBytes += end - start) <= mostBytes || entries.length === 0) return;
      if (call) session.cancel(call);
      resolve({ entries, isLast: false });
    };
    const onEnd = (status: number | undefined): void =>
      resolve(status === 0 ? { entries, isLast: entries.length < request.limit } : undefined);
    const call = session.start(
      SeaweedFiler.ListEntries.path,
      ListEntriesRequest.encode(request),
      { onMessage, onEnd },
      timeoutMs,
    );
    if (!call) resolve(undefined);
  });
}
