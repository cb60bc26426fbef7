import { ClusterClock } from '../seaweed/clock.js';
import { Cluster } from '../seaweed/cluster.js';
import { BalancerError } from '../seaweed/membership.js';
import { RunFailedError, ServerError, type SideName, SuspectedSettingsError, UsageError } from '../support/errors.js';
import { DEFAULT_RETRY_FOR_MS, Retrier } from '../support/retry.js';
import { abortable } from '../support/waiting.js';
import type { JobContext, Side } from './options.js';

export interface Connection {
  readonly cluster: Cluster;
  readonly clock: ClusterClock;
}

/** A wrong address is far likelier than a passing fault, so a one-shot run says so soon. */
const CONNECT_FOR_MS = 1000;
/** Failures that pass sooner are not worth a warning. */
const QUIET_ATTEMPTS = 3;
const WARNING_INTERVAL_MS = 10_000;

export function createRetrier(
  { follow, retryForMs = DEFAULT_RETRY_FOR_MS }: { readonly follow?: boolean; readonly retryForMs?: number },
  { reporter, progress, stop }: JobContext,
): Retrier {
  let warnedAt = -Infinity;
  return new Retrier(follow ? Infinity : retryForMs, stop, (what, error, attempt) => {
    progress.retries++;
    const message = `retrying ${what} (attempt ${attempt + 1}): ${error.message}`;
    if (attempt <= QUIET_ATTEMPTS || performance.now() - warnedAt < WARNING_INTERVAL_MS) return reporter.debug(message);
    warnedAt = performance.now();
    reporter.warn(message);
  });
}

export async function connect(name: SideName, side: Side, retrier: Retrier): Promise<Connection> {
  const cluster = await reach(name, side, retrier);
  try {
    return { cluster, clock: await clockOf(cluster, retrier) };
  } catch (error) {
    cluster.close();
    throw error;
  }
}

export async function clockOf(cluster: Cluster, retrier: Retrier): Promise<ClusterClock> {
  const clock = new ClusterClock(cluster);
  await retrier.run(`reading the ${cluster.side}'s clock`, () => abortable(clock.read(), retrier.signal));
  return clock;
}

/** With `isImpatient`, a side that is silent is asked only once. */
export async function reach(name: SideName, side: Side, retrier: Retrier, isImpatient = false): Promise<Cluster> {
  const startedAt = performance.now();
  const { limitMs, signal } = retrier;
  const policy = limitMs === Infinity ? retrier : new Retrier(Math.min(limitMs, CONNECT_FOR_MS), signal);
  try {
    return await policy.run(`connecting to the ${name}`, async () => {
      const transport = side.openTransport();
      try {
        return await abortable(Cluster.connect(name, side.endpoint, transport), signal);
      } catch (error) {
        transport.close();
        // A balancer does not go away by itself, so a follower would retry for ever.
        if (error instanceof BalancerError) throw new UsageError(error.message);
        const isLate = isImpatient && error instanceof ServerError && performance.now() - startedAt > CONNECT_FOR_MS;
        throw isLate ? new RunFailedError(error.message, { cause: error }) : error;
      }
    });
  } catch (error) {
    const cause = error instanceof RunFailedError ? error.cause : error;
    // The suspicion of wrong settings has lasted through the retries, and no connection has worked.
    throw cause instanceof SuspectedSettingsError ? new ServerError('denied', cause.message) : cause;
  }
}

export async function withCluster<T>(
  name: SideName,
  side: Side,
  retrier: Retrier,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = await connect(name, side, retrier);
  return work(connection).finally(() => connection.cluster.close());
}
