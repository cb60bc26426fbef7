// Reads a cluster's log from a moment on: first in the background, and then up to the present on request.
import type { LogEvent } from '../../log/event.js';
import { LogReader, planStreams } from '../../log/log-reader.js';
import { type LogSource, readSourceTime } from '../../log/log-source.js';

export class LogWatch {
  /** Why the log may lack events, if it may. */
  gap: string | undefined;
  readonly #resumeNs = new Map<number, bigint>();
  #following: { readonly reader: LogReader; readonly ended: Promise<void> } | undefined;

  constructor(
    private readonly log: LogSource,
    private readonly startNs: bigint,
    /** May be given an event twice. */
    private readonly visit: (event: LogEvent) => void,
  ) {}

  follow(): void {
    const reader = this.#open(undefined);
    // A failure is ignored here, because `readToPresent` will meet it again.
    this.#following = { reader, ended: this.#read(reader).catch(() => {}) };
  }

  async readToPresent(): Promise<void> {
    const { source, retrier } = this.log;
    await this.close();
    await retrier.run('looking for filers', () => source.rediscover());
    await this.#read(this.#open(await readSourceTime(this.log)));
    retrier.signal.throwIfAborted();
    if (source.stores.some(({ startedAtNs = 0n }) => startedAtNs > this.startNs)) this.gap ??= 'a filer has restarted';
  }

  async close(): Promise<void> {
    this.#following?.reader.close();
    await this.#following?.ended;
  }

  #open(untilNs: bigint | undefined): LogReader {
    const { log } = this;
    return new LogReader(
      planStreams(log.source),
      ({ signature }) => ({ sinceNs: this.#resumeNs.get(signature) ?? this.startNs, isCovered: true }),
      {
        ...log,
        untilNs,
        presentNs: untilNs ?? log.clock.nowNs,
        wants: () => true,
        onGap: (reason) => (this.gap ??= reason),
      },
    );
  }

  async #read(reader: LogReader): Promise<void> {
    await reader.forEach(this.visit).finally(() => {
      for (const { feed, store } of reader.readers) this.#resumeNs.set(store.signature, feed.resumeNs);
    });
  }
}
