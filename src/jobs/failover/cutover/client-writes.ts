// Whether clients still write to one side of a job. Its log says so.
import type { LogEvent } from '../../../log/event.js';
import { scanLog } from '../../../log/log-scan.js';
import { type LogSource, readSourceTime } from '../../../log/log-source.js';
import { Echoes } from '../../../plan/echoes.js';
import { touchesScope } from '../../../plan/event-changes.js';
import { rootOf, Scope, type ScopeOptions } from '../../../plan/scope.js';
import { ChunkReader } from '../../../seaweed/chunks/chunk-reader.js';
import type { Cluster } from '../../../seaweed/cluster.js';
import type { SideName } from '../../../support/errors.js';
import { isWithin } from '../../../support/paths.js';
import { later, msToNs, nsToMs } from '../../../support/time.js';
import { pause } from '../../../support/waiting.js';
import type { Pair } from '../../pair.js';

const EXAMPLES = 5;
const POLL_MS = 1000;

export class ClientWrites {
  readonly #log: LogSource;
  readonly #wants: (event: LogEvent) => boolean;
  /** By the clock of the side that is watched. */
  readonly beganAtNs: bigint;

  constructor(
    pair: Pair,
    side: SideName,
    private readonly options: ScopeOptions & { readonly directRead?: boolean; readonly backupFolder?: string },
  ) {
    const isSource = side === 'source';
    const [own, other]: [Cluster, Cluster] = isSource ? [pair.source, pair.target] : [pair.target, pair.source];
    const clock = isSource ? pair.clock : pair.targetClock;
    const scope = new Scope(rootOf(own), rootOf(other), { ...options, shard: undefined });
    // As for a two-way sync, because what a filer does for a job in the other direction is no client's write.
    const echoes = new Echoes(own, other, true);
    this.#log = { ...pair, source: own, sourceChunks: new ChunkReader(own, true), clock };
    const kept = isSource ? undefined : options.backupFolder;
    const isKeeping = ({ after }: LogEvent): boolean => kept !== undefined && isWithin(after?.path ?? '', kept);
    this.#wants = (event) => touchesScope(event, scope) && echoes.isOwnChange(event) && !isKeeping(event);
    this.beganAtNs = clock.nowNs;
  }

  /** Waits until the last write is `idleMs` old. Gives up at a write that comes meanwhile, and names a few paths. */
  async awaitIdle(idleMs: number): Promise<string[]> {
    const { clock, retrier, reporter } = this.#log;
    let lastNs = 0n;
    await this.#scan(this.beganAtNs - msToNs(idleMs), ({ timeNs }) => {
      lastNs = later(lastNs, timeNs);
      return timeNs > this.beganAtNs;
    });
    for (let isFirst = true; ; isFirst = false) {
      const leftMs = nsToMs(lastNs - clock.nowNs) + idleMs;
      const paths = await this.paths();
      if (paths.length > 0 || leftMs <= 0) return paths;
      if (isFirst) reporter.info(`the source was written to just now: watching it for ${Math.ceil(leftMs / 1000)} s`);
      await pause(Math.min(leftMs, POLL_MS), retrier.signal);
      retrier.signal.throwIfAborted();
    }
  }

  /** A few of the paths that were written to since this was made, or up to `earlierMs` before. */
  async paths(earlierMs = 0): Promise<string[]> {
    const paths = new Set<string>();
    await this.#scan(this.beganAtNs - msToNs(earlierMs), ({ before, after }) => {
      paths.add((after ?? before)?.path ?? '');
      return paths.size >= EXAMPLES;
    });
    return [...paths].slice(0, EXAMPLES);
  }

  async #scan(sinceNs: bigint, visit: (event: LogEvent) => boolean): Promise<void> {
    const untilNs = await readSourceTime(this.#log);
    const { directRead } = this.options;
    await scanLog(this.#log, { sinceNs: later(0n, sinceNs), untilNs, directRead, wants: this.#wants, visit });
  }
}
