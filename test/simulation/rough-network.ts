import { ServerError } from '../../src/support/errors.js';
import { pause } from '../../src/support/waiting.js';
import type { Network } from './model/transport.js';
import type { Dice } from './dice.js';

export interface Weather {
  /** The usual delay each way. A few requests take a hundred times as long. */
  readonly latencyMs: number;
  /** The share of requests that meet a fault. */
  faultRate: number;
}

export interface NetworkWatcher {
  served(operation: string, detail: unknown, answer: unknown): void;
  failed(operation: string, detail: unknown, fault: string): void;
}

export interface Stalling {
  /** Gives a wait after which the request counts as failed, if the link is stalled. It may `land` all the same. */
  hold(life: Lifeline, operation: string, detail: unknown, land: () => void): Promise<void> | undefined;
}

/** The life of one weedsync process, counted in requests. */
export class Lifeline {
  dead = false;
  readonly death: Promise<void>;
  kill!: () => void;

  constructor(public stepsLeft = Infinity) {
    this.death = new Promise((resolve) => (this.kill = () => ((this.dead = true), resolve())));
  }

  /** A dead process reaches no server and hears no answer. Failing, unlike waiting, lets it clear its timers. */
  throwIfDead(): void {
    if (this.dead) throw new ServerError('unreachable', 'the process is dead');
  }

  step(): void {
    if (--this.stepsLeft <= 0) this.kill();
  }
}

/** Delays, loses and refuses requests. What a process sent before it died still arrives. */
export class RoughNetwork implements Network {
  constructor(
    readonly random: Dice,
    readonly weather: Weather,
    readonly life: Lifeline,
    readonly watcher: NetworkWatcher,
    readonly stalling?: Stalling,
  ) {}

  async carry<T>(operation: string, detail: unknown, serve: () => T): Promise<T> {
    this.life.throwIfDead();
    const stalled = this.stalling?.hold(this.life, operation, detail, () =>
      this.watcher.served(operation, detail, serve()),
    );
    if (stalled) {
      await stalled;
      throw this.#error(operation, detail, 'stalled link');
    }
    // A stream has far more messages than any file has requests.
    const isMessage = operation === 'stream';
    const fault = this.random.chance(this.weather.faultRate / (isMessage ? 8 : 1))
      ? this.random.weighted({ 'lost request': 3, 'lost answer': 5, busy: 1, failed: 1, silence: isMessage ? 1 : 0 })
      : undefined;
    if (!isMessage) this.life.step();
    if (fault === 'silence') {
      this.watcher.failed(operation, detail, fault);
      await pause(this.random.pick([3000, 20_000, 90_000]));
    }
    await this.#travel();
    try {
      if (fault && fault !== 'lost answer' && fault !== 'silence') throw this.#error(operation, detail, fault);
      const answer = serve();
      this.watcher.served(operation, detail, answer);
      if (fault === 'lost answer') throw this.#error(operation, detail, fault);
      return answer;
    } finally {
      if (!isMessage) await this.#travel();
      this.life.throwIfDead();
    }
  }

  spoil(body: Buffer) {
    if (!this.random.chance(this.weather.faultRate)) return { body, cut: false };
    const damage = this.random.pick(['cut', 'cut', 'short', 'flipped bit']);
    this.watcher.failed('download', '', damage);
    const at = this.random.integer(0, body.length - 1);
    if (damage !== 'flipped bit') return { body: body.subarray(0, at), cut: damage === 'cut' };
    body[at] ^= 1;
    return { body, cut: false };
  }

  async #travel(): Promise<void> {
    const { latencyMs } = this.weather;
    const delayMs = this.random.integer(0, latencyMs * (this.random.chance(0.02) ? 100 : 1));
    if (delayMs > 0) await pause(delayMs);
  }

  #error(operation: string, detail: unknown, fault: string): ServerError {
    this.watcher.failed(operation, detail, fault);
    return new ServerError(fault === 'busy' || fault === 'failed' ? fault : 'unreachable', `${operation}: ${fault}`);
  }
}
