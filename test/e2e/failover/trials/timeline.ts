// The states that a source went through, by the clock that the test shares with its servers.

/** The copy must show some moment from the one to the other. */
export interface Span {
  fromNs: bigint;
  toNs?: bigint;
}

export const nowNs = (): bigint => BigInt(Date.now()) * 1_000_000n;
const CLOCK_STEP_NS = 1_000_000n;

interface Step<State> {
  readonly state: State;
  readonly beganNs: bigint;
  readonly endedNs: bigint;
}

export class Timeline<State> {
  readonly #steps: Step<State>[];

  constructor(first: State) {
    this.#steps = [{ state: first, beganNs: 0n, endedNs: 0n }];
  }

  get states(): State[] {
    return this.#steps.map(({ state }) => state);
  }

  get last(): State {
    return this.#steps.at(-1)!.state;
  }

  /** The states that the source has gone through since `beganNs`. Each came about at some time from then until now. */
  add(beganNs: bigint, ...states: State[]): void {
    const endedNs = nowNs() + CLOCK_STEP_NS;
    this.#steps.push(...states.map((state) => ({ state, beganNs, endedNs })));
  }

  /** The states that the source can have had in the span. */
  during({ fromNs, toNs }: Span): State[] {
    const fits = ({ beganNs }: Step<State>, index: number): boolean =>
      beganNs <= (toNs ?? beganNs) && (this.#steps[index + 1]?.endedNs ?? fromNs) >= fromNs;
    return this.#steps.filter(fits).map(({ state }) => state);
  }
}
