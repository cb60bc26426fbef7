// All that a checkpoint needs of a cluster. Each method is one attempt.
import type { Cluster } from '../seaweed/cluster.js';
import type { Filer } from '../seaweed/transport.js';
import { ServerError } from '../support/errors.js';
import { Keys } from './keys.js';

export interface KeyValueStore {
  /** The value from each store that has one. */
  get(key: string): Promise<Uint8Array[]>;
  put(key: string, value: Uint8Array): Promise<void>;
}

export type Locks = Pick<Filer, 'lock' | 'unlock' | 'lockOwner'>;

export interface Services {
  readonly values: KeyValueStore;
  readonly locks: Locks;
}

/** Where one job's values are, and under which keys. */
export interface Storage extends Services {
  readonly keys: Keys;
}

export function storageOn(target: Cluster, keys: Keys): Storage {
  return { ...servicesOn(target), keys };
}

export function storageOfJob(source: Cluster, target: Cluster): Storage {
  return storageOn(target, new Keys(source, target.root));
}

/** Filers with stores of their own do not share their KV, so a value goes to each store. */
export function servicesOn(target: Cluster): Services {
  return {
    values: {
      get: async (key) =>
        (await askEveryStore(target, (filer) => filer.kvGet(Buffer.from(key)))).filter(({ length }) => length > 0),
      put: async (key, value) => void (await askEveryStore(target, (filer) => filer.kvPut(Buffer.from(key), value))),
    },
    locks: {
      lock: (request) => target.ask((filer) => filer.lock(request)),
      unlock: (name, token) => target.ask((filer) => filer.unlock(name, token)),
      lockOwner: (name) => target.ask((filer) => filer.lockOwner(name)),
    },
  };
}

/** Only the store in use must answer. An older value in another store only means that more of the log is replayed. */
async function askEveryStore<T>(target: Cluster, request: (filer: Filer) => Promise<T>): Promise<T[]> {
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
