// Runs two following jobs, one for each direction, under one coordinator.
import { childController } from '../../support/waiting.js';
import type { SyncOptions } from '../options.js';
import { type Direction, type Letter, LETTERS } from './direction.js';
import { Coordinator } from './coordinator.js';

export interface Endings<T> {
  /** By the letter of the source. */
  readonly directions: Readonly<Record<Letter, T>>;
  readonly coordinator: PromiseSettledResult<void>;
}

/** Half of a two-way sync would look healthy to a service manager, so when one part ends, all do. */
export async function runBothWays<T>(
  given: Readonly<Record<Letter, Direction>>,
  follow: (direction: Direction, source: Letter) => Promise<T>,
): Promise<Endings<T>> {
  const stop = childController(...LETTERS.map((letter) => given[letter].context.stop));
  const stoppable = ({ options, context }: Direction): Direction => ({
    options,
    context: { ...context, stop: stop.signal },
  });
  const directions = { a: stoppable(given.a), b: stoppable(given.b) };
  const coordinator = new Coordinator(directions);
  const endingAll = <R>(part: Promise<R>): Promise<R> => part.finally(() => stop.abort());
  const run = (letter: Letter): Promise<T> => {
    const { options, context } = directions[letter];
    return endingAll(follow({ options: judgedBy(coordinator, letter, options), context }, letter));
  };
  try {
    const [[judging], a, b] = await Promise.all([
      Promise.allSettled([endingAll(coordinator.run())]),
      run('a'),
      run('b'),
    ]);
    return { directions: { a, b }, coordinator: judging };
  } finally {
    stop.release();
  }
}

function judgedBy(coordinator: Coordinator, letter: Letter, options: SyncOptions): SyncOptions {
  return {
    ...options,
    targetIsNewer: (conflict) => coordinator.targetIsNewer(letter, conflict),
    hooks: {
      ...options.hooks,
      async startPosition(source, target, own) {
        const given = await options.hooks?.startPosition?.(source, target, own);
        await coordinator.admit(letter, given?.timeNs ?? own.positionNs);
        return given;
      },
      beforeWrites: (signal) => coordinator.awaitOpposite(letter, signal),
    },
  };
}
