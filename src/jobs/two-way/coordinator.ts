// The third part of a two-way sync, beside its two jobs: it keeps the histories, and has conflicts judged and settled.
import type { Conflict } from '../../apply/context.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { type SideName, UsageError } from '../../support/errors.js';
import { Retrier } from '../../support/retry.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { abortable, childController, Condition, repeat } from '../../support/waiting.js';
import { connect, type Connection } from '../connect.js';
import { ConflictResolver } from './conflict-resolver.js';
import { type Direction, type Letter, LETTERS, OTHER } from './direction.js';
import { Histories } from './histories.js';
import { SettledMark } from './settled-mark.js';
import { Settler } from './settler.js';
import { awaitOppositeStart } from './start-gate.js';

const UPKEEP_MS = 10_000;
const SETTLING_MS = 500;
/** A history outlives the positions by this much, to allow for late events. */
const KEPT_NS = 180n * NS_PER_SECOND;
/** A later run begins this much before the mark, to see both halves of a race even with another clock offset. */
const LEAD_NS = 15n * NS_PER_SECOND;

interface Parts {
  readonly histories: Histories;
  readonly resolver: ConflictResolver;
  readonly marks: Readonly<Record<Letter, SettledMark>>;
}

export class Coordinator {
  readonly #closing: ReturnType<typeof childController>;
  readonly #retrier: Retrier;
  readonly #changed = new Condition();
  /** Where each direction began, by its source's clock. */
  readonly #starts = new Map<Letter, bigint>();
  readonly #opened: Cluster[] = [];
  #connecting: Promise<Parts> | undefined;
  /** By A's clock: no doubt from before this is open. */
  #settledNs: bigint | undefined;

  constructor(private readonly directions: Readonly<Record<Letter, Direction>>) {
    const { stop, reporter } = directions.a.context;
    this.#closing = childController(stop);
    this.#retrier = new Retrier(Infinity, this.#closing.signal, (what, error) =>
      reporter.debug(`${what} failed, and is tried again: ${error.message}`),
    );
  }

  /** Runs until the jobs are stopped. Rejects if they cannot go on safely. */
  async run(): Promise<void> {
    const { signal } = this.#closing;
    try {
      while (this.#starts.size === 0) await abortable(this.#changed.wait(), signal);
      const parts = await this.#connect();
      const settler = new Settler(parts.histories, parts.resolver, this.directions, this.#starts);
      let markedAt = performance.now();
      await Promise.all([
        repeat(UPKEEP_MS, signal, () => this.#keepUp(parts.histories)),
        repeat(SETTLING_MS, signal, async () => {
          await settler.settle();
          if (performance.now() - markedAt < UPKEEP_MS) return;
          await this.#moveMark(parts);
          markedAt = performance.now();
        }),
      ]);
      signal.throwIfAborted();
    } catch (error) {
      if (!this.directions.a.context.stop.aborted) throw error;
    } finally {
      this.#closing.abort();
      for (const cluster of this.#opened) cluster.close();
    }
  }

  /** Called before the direction from this side applies anything. `startNs` is undefined for a first copy. */
  async admit(source: Letter, startNs: bigint | undefined): Promise<void> {
    const { histories, marks } = await this.#connect();
    const { sides } = histories;
    const sinceNs = startNs ?? sides[source].clock.nowNs;
    const markNs = await this.#retrier.run('reading what is settled', () => marks[source].read());
    const settledNs = earlier(markNs ?? sinceNs, sinceNs);
    if (markNs !== settledNs) await this.#retrier.run('saving what is settled', () => marks[source].write(settledNs));
    this.#starts.set(source, sinceNs);
    const leadNs = markNs === undefined ? 0n : LEAD_NS;
    const onANs = histories.onA(source, settledNs) - leadNs;
    this.#settledNs = earlier(this.#settledNs ?? onANs, onANs);
    histories.readSince(this.#settledNs);
    this.#changed.notifyAll();
  }

  /** Resolves when the direction from this side may write. `signal` ends that direction's run. */
  async awaitOpposite(source: Letter, signal: AbortSignal): Promise<void> {
    const { sides } = (await this.#connect()).histories;
    const { options, context } = this.directions[source];
    const direction = { options, context: { ...context, stop: signal } };
    await awaitOppositeStart(direction, sides[source].cluster, sides[OTHER[source]].cluster);
  }

  async targetIsNewer(source: Letter, conflict: Conflict): Promise<boolean> {
    return (await this.#connect()).resolver.targetIsNewer(source, conflict);
  }

  #connect(): Promise<Parts> {
    const { options, context } = this.directions.a;
    const open = async (role: SideName): Promise<Connection> => {
      const connection = await connect(role, options[role], this.#retrier);
      this.#opened.push(connection.cluster);
      return connection;
    };
    return (this.#connecting ??= (async () => {
      const [a, b] = await Promise.all([open('source'), open('target')]);
      if (a.cluster.sharesStoreWith(b.cluster)) {
        throw new UsageError(
          "-a and -b are one cluster, or one was made from the other's disks, so a copy cannot be told from a change: " +
            'add -isActivePassive, or move one to a new filer store with fs.meta.save and fs.meta.load',
        );
      }
      const sides = { a, b };
      const histories = new Histories(sides, this.#retrier, context.reporter, (error) => this.#closing.abort(error));
      await this.#retrier.run('comparing the clocks', () => histories.compareClocks());
      const markOn = (side: Letter): SettledMark => new SettledMark(sides[side].cluster, sides[OTHER[side]].cluster);
      const marks = { a: markOn('a'), b: markOn('b') };
      return { histories, resolver: new ConflictResolver(histories, this.directions), marks };
    })());
  }

  async #keepUp(histories: Histories): Promise<void> {
    await this.#retrier.run('looking for new filers', async () => {
      for (const letter of LETTERS) await histories.sides[letter].cluster.rediscover();
      await histories.compareClocks();
    });
    const settledNs = this.#settledNs as bigint;
    histories.readSince(settledNs, true);
    for (const letter of LETTERS) histories.of(letter).forgetUntil(histories.on(letter, settledNs - KEPT_NS));
    if (!histories.doubts.hasOverflowed) return;
    histories.doubts.hasOverflowed = false;
    this.directions.a.context.reporter.warn(
      'too many paths were changed on both sides to check them all: compare the trees with `weedsync verify`',
    );
  }

  /** Must run between two rounds of the settler, which takes doubts off the list during a round. */
  async #moveMark({ histories, marks }: Parts): Promise<void> {
    const positions = LETTERS.flatMap((letter) => {
      const { positionNs } = this.directions[letter].context.progress;
      return positionNs === undefined ? [] : histories.onA(letter, positionNs);
    });
    if (positions.length < LETTERS.length) return;
    // Every write up to the positions must have raised its doubts.
    await histories.catchUp();
    const settledNs = (this.#settledNs = histories.doubts.settledUpTo(positions.reduce(earlier)));
    await this.#retrier.run('saving what is settled', () =>
      Promise.all(LETTERS.map((letter) => marks[letter].write(later(0n, histories.on(letter, settledNs))))),
    );
  }
}
