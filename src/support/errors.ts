// The failures that weedsync expects. An error of any other class is a bug.

export type SideName = 'source' | 'target';

/** Wrong usage or configuration (exit 2). The message names the value and the remedy. */
export class UsageError extends Error {}

/** The run failed, and running again may work (exit 1). */
export class RunFailedError extends Error {}

/** An address in use now leads to another cluster. Recent writes may have gone there, so no position is saved. */
export class ReroutedError extends RunFailedError {}

/** Another process runs this job (exit 4). */
export class JobBusyError extends Error {}

/** A guard stopped the run before it did harm (exit 6). */
export class GuardError extends Error {}

export type ServerFault =
  /** No connection, a cut one, or no answer in time. A write may or may not have happened. */
  | 'unreachable'
  /** The server asked for less load: 429, 503 or RESOURCE_EXHAUSTED. */
  | 'busy'
  /** The server answered with an error that proves nothing about the data. */
  | 'failed'
  /** A volume server says that it does not have the chunk. */
  | 'gone'
  /** A proxy does not take a request of this size. */
  | 'too large'
  /** Credentials are missing or wrong, or one end speaks TLS and the other does not. Waiting will not help. */
  | 'denied';

/** A request to a cluster failed. The message names the side and the server. */
export class ServerError extends Error {
  constructor(
    readonly fault: ServerFault,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A request was held back before it was sent, so it has surely changed nothing. */
export class NotSentError extends ServerError {}

/** A connection failed, and a probe hints at wrong settings. The hint may be wrong, so the request is retried. */
export class SuspectedSettingsError extends ServerError {
  constructor(message: string, options?: ErrorOptions) {
    super('unreachable', message, options);
  }
}

export type UnresolvedKind =
  /** The source's entry is there, but its data is not. */
  | 'lost'
  /** `--until` or `--delay` needs a version whose data the source has since removed. */
  | 'vacuumed'
  /** The target will not take the entry. */
  | 'refused'
  /** A key that the file needs is missing or wrong. */
  | 'key'
  /** The source deleted the path with no event, and the target still has the copy. */
  | 'deleted';

/** One path cannot be copied. The path is recorded and reported, and the run goes on. */
export class UnresolvedError extends Error {
  constructor(
    readonly kind: UnresolvedKind,
    message: string,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
