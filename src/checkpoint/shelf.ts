import { ServerError } from '../errors.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Filer } from '../seaweed/transport.js';
import { decodeValue, encodeValue } from './record.js';

/** Of the copies of a value, the one with the highest sequence counts. */
export interface Shelved {
  readonly sequence?: number;
  readonly isDamaged?: boolean;
}

/** The target's KV. Filers with stores of their own do not share it, so a value goes to each store. */
export class Shelf {
  constructor(private readonly target: Cluster) {}

  async get<T extends Shelved>(key: string): Promise<Partial<T> | undefined> {
    const copies = await this.#everyStore((filer) => filer.kvGet(Buffer.from(key)));
    const values = copies
      .filter((bytes) => bytes.length > 0)
      .map((bytes) => (decodeValue(bytes) ?? { isDamaged: true }) as Partial<T>);
    return values.sort((a, b) => (b.sequence ?? 0) - (a.sequence ?? 0))[0];
  }

  async put<T extends Shelved>(key: string, value: T): Promise<void> {
    const bytes = encodeValue(value);
    await this.#everyStore((filer) => filer.kvPut(Buffer.from(key), bytes));
  }

  /** The store in use must answer. Another's older copy only means that more of the log is replayed. */
  async #everyStore<T>(request: (filer: Filer) => Promise<T>): Promise<T[]> {
    const { target } = this;
    const others = target.stores.filter(({ filers }) => !filers.includes(target.filer));
    const ignoreFailure = (error: unknown): T[] => {
      if (error instanceof ServerError) return [];
      throw error;
    };
    const [own, ...rest] = await Promise.all([
      target.ask(request),
      ...others.map((store) => target.ask(request, store).then((answer) => [answer], ignoreFailure)),
    ]);
    return [own, ...rest.flatMap((answers) => answers)];
  }
}
