// A job's flags, for the job that copies the other way.
import { ENCRYPTION_FLAGS, type FlagName, type Flags, HEARTBEAT_FLAGS, PLACEMENT_FLAGS } from './flags.js';

export interface Mirrored {
  readonly flags: Flags;
  /** The flags that were left out, each group with the reason. */
  readonly leftOut: readonly { readonly names: readonly FlagName[]; readonly reason: string }[];
}

const ONE_WAY: Mirrored['leftOut'] = [
  { names: ['encrypt'], reason: 'the new source is encrypted, and serves no client before "weedsync decrypt"' },
  {
    names: ENCRYPTION_FLAGS.filter((name) => name !== 'encrypt'),
    reason:
      'changes will go back in the form that the new source has, and a comparison gives the originals that form too, unless you give flags for the way back',
  },
  { names: ['delay', 'until'], reason: 'the cutover has brought the copy to the present' },
  { names: ['keep-deleted'], reason: 'the new source still has what the old one deleted' },
  { names: PLACEMENT_FLAGS, reason: 'the other cluster may need other values' },
  { names: ['backup-dir', 'backup-for'], reason: 'to keep old versions, name a folder on the other cluster' },
  { names: [...HEARTBEAT_FLAGS, 'metrics-addr'], reason: 'give the new job its own monitoring' },
];
/** These are about one run, and say nothing of the job. */
const OF_ONE_RUN: readonly FlagName[] = ['since', 'max-duration', 'dry-run', 'shard'];

export function mirrored(flags: Flags): Mirrored {
  const dropped = new Set<string>([...OF_ONE_RUN, ...ONE_WAY.flatMap(({ names }) => names)]);
  const isGiven = (name: FlagName): boolean => flags[name] !== undefined && flags[name] !== false;
  return {
    flags: {
      ...Object.fromEntries(Object.entries(flags).filter(([name]) => !dropped.has(name))),
      follow: true,
      'source-security': flags['target-security'],
      'target-security': flags['source-security'],
      'source-proxy': flags['target-proxy'],
      'target-proxy': flags['source-proxy'],
    },
    leftOut: ONE_WAY.map(({ names, reason }) => ({ names: names.filter(isGiven), reason })).filter(
      ({ names }) => names.length > 0,
    ),
  };
}
