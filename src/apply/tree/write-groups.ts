// Sends the target's simple changes in groups, which costs both sides far less than a message for each.
// Every change keeps its own condition and its own answer.
import type { Cluster } from '../../seaweed/cluster.js';
import type { Filer } from '../../seaweed/transport.js';
import { KiB } from '../../support/bytes.js';
import { NotSentError, ServerError } from '../../support/errors.js';
import { isLoneFiler, mutateAlone, plainly, type Request, transactionOf } from './transactions.js';

const FEWEST = 3;
const MOST = 128;
/** A filer makes a group's changes one after another, so a slow store gets several small groups at once. */
const GROUP_MS = 20;
const MOST_ON_A_SLOW_STORE = 16;
/** How long a change waits for company, besides an eighth of the round trip. */
const GATHER_MS = 10;
const LARGEST_CONTENT_BYTES = 64 * KiB;
/** After a group fails as a whole, changes go alone, so that one that is to blame cannot fail the others again. */
const ALONE_AFTER_FAILURE_MS = 10_000;
/** A filer that takes no groups may be upgraded. */
const ALONE_AFTER_REFUSAL_MS = 600_000;

interface Member {
  readonly mutation: Request;
  resolve(refusal: string | Promise<string>): void;
  reject(error: unknown): void;
}

export class WriteGroups {
  #waiting: Member[] = [];
  #timer: NodeJS.Timeout | undefined;
  #aloneUntil = -Infinity;
  /** The least that one change has lately cost the filer. Queues on the way only ever add to it. */
  #changeMs = GROUP_MS / 32;

  constructor(
    private readonly target: Cluster,
    private readonly roundTripMs: number,
    /** Throws if this process may not write now. */
    private readonly permit: () => void,
    /** How many changes are under way, each of which may bring a request. */
    private readonly running: () => number,
  ) {}

  /** Gives the filer's own error text, or '' for success. With little under way, a change waits for no other. */
  send(mutation: Request): Promise<string> {
    const size = Math.min(this.running() / 2, Math.max(MOST_ON_A_SLOW_STORE, GROUP_MS / this.#changeMs));
    if ((size < FEWEST && !this.#timer) || !this.#mayJoin(mutation)) return this.#sendAlone(mutation);
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ mutation, resolve, reject }) >= size) this.#flush();
      else this.#timer ??= setTimeout(() => this.#flush(), GATHER_MS + this.roundTripMs / 8);
    });
  }

  #mayJoin(mutation: Request): boolean {
    const { target } = this;
    if (!target.has('writeGroups') || performance.now() < this.#aloneUntil) return false;
    // Sent alone, a condition is checked by whichever filer has the path's lock for all of them.
    if (('create' in mutation ? mutation.create : mutation).condition && !isLoneFiler(target)) return false;
    if ('delete' in mutation) {
      const { directory, isRecursive } = mutation.delete;
      // These can take minutes.
      return !isRecursive && directory !== target.configuration.dirBuckets;
    }
    const entry = 'create' in mutation ? mutation.create.entry : undefined;
    // Larger entries gain nothing by company.
    return entry !== undefined && entry.chunks.length <= 1 && entry.content.length <= LARGEST_CONTENT_BYTES;
  }

  #flush(): void {
    clearTimeout(this.#timer);
    const members = this.#waiting;
    [this.#waiting, this.#timer] = [[], undefined];
    const [first] = members;
    if (!first) return;
    if (members.length === 1) return first.resolve(this.#sendAlone(first.mutation));
    const transactions = members.map(({ mutation }) => transactionOf(mutation));
    const beganAt = performance.now();
    this.#ask((filer) => filer.transactAll(transactions)).then(
      (refusals) => {
        const changeMs = (performance.now() - beganAt - this.roundTripMs) / members.length;
        this.#changeMs = Math.max(GROUP_MS / MOST, Math.min(this.#changeMs * 1.01, changeMs));
        if (!refusals) this.#aloneUntil = performance.now() + ALONE_AFTER_REFUSAL_MS;
        members.forEach(({ mutation, resolve }, index) =>
          resolve(refusals ? plainly(refusals[index] as string) : this.#sendAlone(mutation)),
        );
      },
      (error: unknown) => {
        if (error instanceof ServerError && error.fault !== 'unreachable' && !(error instanceof NotSentError))
          this.#aloneUntil = performance.now() + ALONE_AFTER_FAILURE_MS;
        for (const member of members) member.reject(error);
      },
    );
  }

  #sendAlone(mutation: Request): Promise<string> {
    return this.#ask((filer) => mutateAlone(this.target, filer, mutation));
  }

  #ask<T>(request: (filer: Filer) => Promise<T>): Promise<T> {
    return this.target.ask((filer) => {
      this.permit();
      return request(filer);
    });
  }
}
