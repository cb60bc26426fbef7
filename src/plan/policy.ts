/** How a job's flags bear on what it does with a path. */
export interface Policy {
  /** The target is to show a past moment, so the source's present is no substitute for what the log says. */
  readonly isPast: boolean;
  readonly keepsDeleted: boolean;
  /** The old name of a rename stays too. */
  readonly keepsRenamed: boolean;
  /** Other shards write to the same tree, in no order with this one. */
  readonly isSharded: boolean;
  /** Each lane goes from one state of the source to another, a batch at a time. */
  readonly isOrdered: boolean;
  readonly isTwoWay: boolean;
  /** Another process may be applying the log, so each change is checked against the source afterwards. */
  readonly isBesideFollower: boolean;
}

interface Flags {
  readonly until?: unknown;
  readonly delayMs?: number;
  readonly keepDeleted?: boolean;
  readonly keepRenamed?: boolean;
  readonly targetIsNewer?: unknown;
  readonly shard?: { readonly count: number };
}

export function policyOf(flags: Flags, isOrdered = false): Policy {
  const { until, delayMs, keepDeleted = false, keepRenamed = false, shard } = flags;
  return {
    isPast: until !== undefined || Boolean(delayMs),
    keepsDeleted: keepDeleted,
    keepsRenamed: keepRenamed,
    isSharded: (shard?.count ?? 1) > 1,
    isOrdered,
    isTwoWay: flags.targetIsNewer !== undefined,
    isBesideFollower: false,
  };
}
