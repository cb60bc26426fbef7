import { parseAddress, type ServerAddress } from '../../../src/seaweed/endpoint.js';
import { EventNotification, SubscribeMetadataResponse } from '../../../src/seaweed/generated/filer.js';
import { isWithin, parentOf } from '../../../src/support/paths.js';
import { withBothIds } from './chunks.js';
import type { ModelCluster } from './cluster.js';
import { appendToLog, LOG_FOLDER, type LoggedEvent, MINUTE_NS } from './log-files.js';
import type { Store } from './store.js';

/** One filer process and the part of its log that is in memory. */
export class ModelFiler {
  readonly address: ServerAddress;
  /** New at each start. */
  id = '';
  up = false;
  startedAtNs = 0n;
  /** Its own events since `evictedNs`, flushed or not. */
  memory: LoggedEvent[] = [];
  evictedNs = 0n;
  unflushed: LoggedEvent[] = [];
  /** Its peers' events that its own store has yet to take in. */
  readonly #unreplayed: LoggedEvent[] = [];

  constructor(
    readonly cluster: ModelCluster,
    address: string,
    readonly store: Store,
  ) {
    this.address = parseAddress(address);
    this.start();
  }

  start(): void {
    this.up = true;
    this.startedAtNs = this.evictedNs = this.cluster.nowNs();
    this.id = BigInt.asUintN(32, this.startedAtNs).toString(16).padStart(8, '0');
    this.catchUp();
  }

  /** Takes another filer's store, with what that has yet to hear from its peers. */
  copyFrom(other: ModelFiler): void {
    this.store.copyFrom(other.store);
    if (other.up) this.startedAtNs = other.startedAtNs;
    this.#unreplayed.push(...other.#unreplayed);
    this.catchUp();
  }

  /** Keeps the entries, and gives the events that are lost. Flush first for a clean stop. */
  crash(): LoggedEvent[] {
    const lost = this.unflushed;
    Object.assign(this, { up: false, memory: [], unflushed: [] });
    if (this.cluster.filers.every((filer) => !filer.up)) this.cluster.leases.clear();
    this.cluster.changed.notifyAll();
    return lost;
  }

  flush(): void {
    if (this.unflushed.length > 0) appendToLog(this, this.unflushed.splice(0));
  }

  /** A real filer does this on a timer. */
  flushIfDue(): void {
    if (this.unflushed.length > 0 && this.cluster.nowNs() - this.unflushed[0].tsNs >= MINUTE_NS) this.flush();
  }

  /** Forgets flushed events, as a busy filer does. */
  evict(): void {
    this.evictedNs = this.memory.at(-1 - this.unflushed.length)?.tsNs ?? this.evictedNs;
    this.memory = [...this.unflushed];
  }

  /** No event up to this time is missing from the files. */
  get flushedThroughNs(): bigint {
    return this.unflushed.length > 0 ? this.unflushed[0].tsNs - 1n : this.cluster.nowNs();
  }

  record(path: string, newPath: string | undefined, fields: Partial<EventNotification>): void {
    if (isWithin(path, LOG_FOLDER)) return;
    this.flushIfDue();
    const tsNs = this.cluster.nowNs();
    const eventNotification = EventNotification.create(fields);
    const message = SubscribeMetadataResponse.create({ directory: parentOf(path), eventNotification, tsNs });
    const event = { tsNs, message, paths: newPath ? [path, newPath] : [path] };
    this.memory.push(event);
    this.unflushed.push(event);
    this.cluster.events.push(event);
    for (const peer of this.cluster.filers) if (peer.store !== this.store) peer.#hear(event);
    this.cluster.changed.notifyAll();
  }

  /** Brings its own store up to date with its peers. */
  catchUp(): void {
    for (const { message, paths } of this.#unreplayed.splice(0)) {
      const { oldEntry, newEntry } = message.eventNotification!;
      if (oldEntry) this.store.remove(paths[0]);
      if (newEntry) this.store.put(paths[1], { ...newEntry, chunks: newEntry.chunks.map(withBothIds) });
    }
  }

  #hear(event: LoggedEvent): void {
    const { replayLagMs = 0 } = this.cluster.layout;
    const replay = () => this.up && this.catchUp();
    if (this.#unreplayed.push(event) === 1 && replayLagMs > 0) setTimeout(replay, replayLagMs);
    if (replayLagMs === 0) replay();
  }
}
