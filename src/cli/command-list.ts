// What each command takes, and its help. A command's code is loaded only when it runs.
import {
  ACCESS_FLAGS,
  DECRYPT_FLAGS,
  ENCRYPTION_FLAGS,
  HEARTBEAT_FLAGS,
  JOB_FLAGS,
  LOAD_FLAGS,
  PLACEMENT_FLAGS,
  SCOPE_FLAGS,
} from './arguments/flags.js';
import type { CommandDefinition } from './command-definition.js';

const PAIR = ['SOURCE', 'TARGET'];
const PAIR_FLAGS = [...SCOPE_FLAGS, 'retry-for', ...ACCESS_FLAGS] as const;
const ONE_SIDE_FLAGS = ['retry-for', 'source-security', 'source-proxy'] as const;
const ONE_SIDE_HELP = {
  'source-security': "the cluster's security.toml (default: where weed looks)",
  'source-proxy': "reach the data through the cluster's filer",
};

export const COMMANDS: readonly CommandDefinition[] = [
  {
    name: 'sync',
    operands: PAIR,
    summary: 'bring the target up to date, once or for good',
    details:
      "The first run copies the tree. Later runs replay the source's log from a checkpoint that is kept on the target.",
    flags: [...JOB_FLAGS, 'metrics-addr'],
    examples: [
      ['Catch up, then exit', 'sync east:8888/buckets west:8888/buckets'],
      ['See what it would do', 'sync east:8888/buckets west:8888/buckets --dry-run'],
      ['Follow, with metrics', 'sync east:8888 west:8888 --follow --metrics-addr :9327'],
      ['From cron, with a guard', "sync east/data west/data --quiet --max-delete 1000 --exclude '*.tmp'"],
    ],
    load: async () => (await import('./commands/sync.js')).sync,
  },
  {
    name: 'status',
    operands: PAIR,
    jobFile: 'any jobs',
    takesTargetAlone: true,
    summary: 'show the position, the lag and what is waiting',
    details:
      'It works from any machine. Give --shard if the job has one; the rest of its scope is in the checkpoint. ' +
      'With the source down it shows what the target has saved (exit 1). Given TARGET alone, it lists the jobs that write there.',
    flags: ['max-lag', ...PAIR_FLAGS],
    examples: [
      ['Can I cut over now?', 'status east:8888/buckets west:8888/buckets'],
      ['Exit 3 if over five minutes behind', 'status east:8888 west:8888 --max-lag 5m --quiet'],
      ['Every job of a file', 'status jobs.toml'],
      ['Which jobs write here, and how far had they come?', 'status west:8888'],
    ],
    load: async () => (await import('./commands/status.js')).status,
  },
  {
    name: 'verify',
    operands: PAIR,
    jobFile: 'any jobs',
    summary: 'compare the trees, and change nothing',
    details: 'It lists what is missing, extra or different on the target, and exits 3 if anything is.',
    flags: [
      'data',
      'lost-writes',
      ...SCOPE_FLAGS,
      'keep-deleted',
      'ttl',
      ...LOAD_FLAGS,
      ...ACCESS_FLAGS,
      ...ENCRYPTION_FLAGS,
    ],
    flagHelp: {
      'keep-deleted': 'do not report what only the target has',
      ttl: 'the --ttl that the job runs with',
      bwlimit: 'file data read in a second',
    },
    examples: [
      ['Compare names, sizes and attributes', 'verify east:8888/buckets west:8888/buckets'],
      ['Read every byte on both sides', 'verify east:8888/buckets west:8888/buckets --data'],
      ['One job of a file, with its scope', 'verify jobs.toml --job photos'],
    ],
    load: async () => (await import('./commands/compare.js')).verify,
  },
  {
    name: 'repair',
    operands: PAIR,
    jobFile: 'any jobs',
    summary: 'compare the trees, and mend what differs',
    details: 'It is safe beside a running follower. What only the target has is kept, unless --prune is given.',
    flags: [
      'data',
      'prune',
      ...SCOPE_FLAGS,
      'keep-deleted',
      ...PLACEMENT_FLAGS,
      ...LOAD_FLAGS,
      'dry-run',
      'max-delete',
      'backup-dir',
      ...ACCESS_FLAGS,
      ...ENCRYPTION_FLAGS,
    ],
    flagHelp: {
      prune: 'remove what only the target has',
      'backup-dir': 'keep what is deleted or overwritten here (default: where the job does)',
      'keep-deleted': 'do not report what only the target has, nor hide it behind a delete marker',
      'max-delete': 'stop (exit 6) before more than N files are deleted',
    },
    examples: [
      ['Copy what is missing or differs', 'repair east:8888/buckets west:8888/buckets'],
      ['See what an exact copy would remove', 'repair east:8888/buckets west:8888/buckets --prune --dry-run'],
    ],
    load: async () => (await import('./commands/compare.js')).repair,
  },
  {
    name: 'promote',
    operands: ['TARGET'],
    summary: 'fail over: make the copy a state that the source had, and end its jobs',
    details:
      'It needs no source, and covers every job and shard that writes at or below the path. Their runners exit 6 from then on. ' +
      'Exit 3 names what is no state of the source; the target is promoted all the same. It can be run again.',
    flags: ['dry-run', 'retry-for', 'target-security', 'target-proxy'],
    flagHelp: { 'dry-run': 'show the moment and the doubts, and stop and write nothing' },
    examples: [
      ['What would a fail-over give?', 'promote west:8888/buckets --dry-run'],
      ['Fail over every job of a cluster', 'promote west:8888'],
    ],
    load: async () => (await import('./commands/promote.js')).promote,
  },
  {
    name: 'cutover',
    operands: PAIR,
    jobFile: 'all at once',
    summary: 'switch to the copy by plan, and prepare the job for the other direction',
    details:
      "Stop the clients, and give the job's flags. It changes nothing (exit 3) if clients still write, or if anything is unresolved. " +
      'Then it takes over from any follower, catches up all shards, promotes the target, and prints the command for the other direction.',
    flags: ['idle-for', ...JOB_FLAGS, 'metrics-addr'],
    flagHelp: {
      'dry-run': 'only check, and change nothing',
      follow: 'not used: a cutover catches up, and ends',
      since: 'not used: the job has a checkpoint',
      until: 'not used: a cutover catches up to the present',
      delay: 'not used: a cutover catches up to the present',
      'max-duration': 'not used: a cutover catches up to the present',
      shard: 'not used: a cutover takes all shards',
      'metrics-addr': 'not used: a cutover serves no metrics',
      'heartbeat-url': 'not used: a cutover sends no heartbeat',
      'heartbeat-interval': 'not used: a cutover sends no heartbeat',
    },
    examples: [
      ['Does anything stand in the way?', 'cutover east:8888/buckets west:8888/buckets --dry-run'],
      ['Switch to west', 'cutover east:8888/buckets west:8888/buckets'],
      ['And back', 'cutover west:8888/buckets east:8888/buckets'],
      ['Every job of a file, or none', 'cutover jobs.toml'],
    ],
    load: async () => (await import('./commands/cutover.js')).cutover,
  },
  {
    name: 'versions',
    operands: ['COPY'],
    summary: 'show what --backup-dir has kept, to find the moment before the damage',
    details:
      'For a file it lists the versions. For a folder it shows when files were deleted and overwritten, and how many.',
    flags: ['backup-dir', 'retry-for', 'target-security', 'target-proxy'],
    flagHelp: { 'backup-dir': 'the --backup-dir that the job runs with' },
    examples: [
      ['When did it happen?', 'versions west:8888/buckets/photos --backup-dir /kept'],
      ['The versions of one file', 'versions west:8888/buckets/photos/a.jpg --backup-dir /kept'],
    ],
    load: async () => (await import('./commands/versions.js')).versions,
  },
  {
    name: 'restore',
    operands: ['COPY', 'DEST'],
    summary: 'write the tree that a copy had at some time to any path',
    details:
      'It puts back what DEST lacks, and names what differs (exit 3). It never deletes, and needs no source. ' +
      'Run again, it goes on where it stopped.',
    flags: [
      ...(['backup-dir', 'at', 'overwrite', 'best-effort', 'dry-run', 'exclude', 'include'] as const),
      ...(['collection', 'replication', 'disk'] as const),
      ...LOAD_FLAGS,
      ...ACCESS_FLAGS,
      ...DECRYPT_FLAGS,
    ],
    flagHelp: {
      'backup-dir': 'the --backup-dir that the job runs with',
      'source-security': "the security.toml of COPY's cluster (default: where weed looks)",
      'target-security': "the security.toml of DEST's cluster (default: where weed looks)",
      'source-proxy': "reach COPY's data through its filer",
      'target-proxy': "reach DEST's data through its filer",
    },
    examples: [
      ['Put back what was deleted', 'restore west:8888/data east:8888/data --backup-dir /kept --at 2h'],
      ['Undo overwrites too', 'restore west:8888/data east:8888/data --backup-dir /kept --at 2h --overwrite'],
      ['One file, to another place', 'restore west/data/a.pdf west/tmp/a.pdf --backup-dir /kept --at 2026-03-01'],
    ],
    load: async () => (await import('./commands/restore.js')).restore,
  },
  {
    name: 'checkpoint show',
    operands: PAIR,
    jobFile: 'any jobs',
    summary: "show a job's checkpoint",
    details: 'A job is named by its source cluster, both paths and its shard.',
    flags: PAIR_FLAGS,
    examples: [['See the position', 'checkpoint show east:8888/buckets west:8888/buckets']],
    load: async () => (await import('./commands/checkpoint.js')).show,
  },
  {
    name: 'checkpoint set',
    operands: [...PAIR, 'TIME'],
    jobFile: 'one job',
    summary: 'move the position',
    details:
      'Moving it back is harmless. Moving it forward skips changes. Stop the job first, and give the scope flags that it runs with.',
    flags: PAIR_FLAGS,
    examples: [
      ['Replay the last two hours', 'checkpoint set east:8888/buckets west:8888/buckets 2h'],
      ['Go on from a moment', 'checkpoint set east:8888 west:8888 2026-03-01T12:00:00Z'],
    ],
    load: async () => (await import('./commands/checkpoint.js')).set,
  },
  {
    name: 'checkpoint reset',
    operands: PAIR,
    jobFile: 'one job',
    summary: 'forget the position',
    details:
      'The next run compares the trees, and copies only what differs. Stop the job first. It also works if the source is dead or was rebuilt, and it lifts a promotion.',
    flags: PAIR_FLAGS,
    examples: [['Start afresh with a rebuilt target', 'checkpoint reset east:8888/buckets west:8888/buckets']],
    load: async () => (await import('./commands/checkpoint.js')).reset,
  },
  {
    name: 'tail',
    operands: ['SOURCE'],
    summary: "print the source's changes",
    details: 'The events of all its filers are merged in the order of time.',
    flags: ['follow', 'since', 'until', ...SCOPE_FLAGS, 'no-direct-read', 'threads', 'retry-for', ...ACCESS_FLAGS],
    flagHelp: {
      since: 'start after this moment (default: the start of the log)',
      'target-security': 'not used: tail has no target',
      'target-proxy': 'not used: tail has no target',
    },
    examples: [
      ['What happened in the last hour?', 'tail east:8888/buckets/photos --since 1h'],
      ['Watch changes as they happen', 'tail east:8888 --since now --follow --json'],
    ],
    load: async () => (await import('./commands/tail.js')).tail,
  },
  {
    name: 'run',
    operands: ['FILE'],
    summary: 'run the jobs of a TOML file',
    details:
      'Each [jobs.NAME] table has a source, a target and any flags of sync as keys; [defaults] holds what they share. ' +
      'A flag given here overrides the file, for every job.',
    flags: [
      'job',
      'check',
      'follow',
      'max-duration',
      'shard',
      'prune',
      'dry-run',
      'max-delete',
      ...ACCESS_FLAGS,
      ...HEARTBEAT_FLAGS,
      'metrics-addr',
    ],
    examples: [
      ['Check the file', 'run jobs.toml --check'],
      ['Run all its jobs', 'run jobs.toml'],
      ['Try one of them', 'run jobs.toml --job photos --dry-run'],
    ],
    load: async () => (await import('./commands/run.js')).run,
  },
  {
    name: 'rekey',
    operands: ['ENDPOINT'],
    summary: "re-wrap SSE-S3 keys, or an encrypted replica's, for a new key",
    details:
      'No data moves. First stop the S3 gateways or, for --keys, restart the followers with the new file. It can be stopped, and run again.',
    flags: ['old-security', 'new-security', 'keys', 'dry-run', 'retry-for', ...ACCESS_FLAGS],
    flagHelp: {
      'source-security': 'the security.toml to connect with (default: the old one)',
      'source-proxy': "read manifests through the cluster's filer",
      'target-security': 'not used: rekey has no target',
      'target-proxy': 'not used: rekey has no target',
    },
    examples: [
      ['See what it would change', 'rekey east:8888 --old-security old.toml --new-security new.toml --dry-run'],
      ['Rotate the key', 'rekey east:8888 --old-security old.toml --new-security new.toml'],
      ["Rotate an encrypted replica's keys", 'rekey host:8888/buckets --keys keys.toml'],
    ],
    load: async () => (await import('./commands/rekey.js')).rekey,
  },
  {
    name: 'cat',
    operands: ['ENDPOINT'],
    summary: 'print one file, also of an encrypted replica',
    details: 'No byte of an encrypted file is printed before it is checked. Trust the whole only after exit 0.',
    flags: [...DECRYPT_FLAGS, ...ONE_SIDE_FLAGS],
    flagHelp: { ...ONE_SIDE_HELP, decrypt: "the encrypted replica's key file" },
    examples: [['Get one file back', 'cat host:8888/buckets/acme/a.pdf --decrypt keys.toml > a.pdf']],
    load: async () => (await import('./commands/cat.js')).cat,
  },
  {
    name: 'decrypt',
    operands: ['ENDPOINT'],
    summary: 'check an encrypted replica, or open it in place',
    details: 'Stop the job that writes there before you open it. It can be stopped, and run again.',
    flags: ['keys', 'allow-moved', 'require-encrypted', 'check', 'data', 'dry-run', 'yes', ...ONE_SIDE_FLAGS],
    flagHelp: {
      ...ONE_SIDE_HELP,
      check: 'only test that every entry opens, and change nothing',
      data: 'test every chunk too',
    },
    examples: [
      ['Can all of it be restored?', 'decrypt host:8888/buckets --keys keys.toml --check --data'],
      ['Let the host serve it', 'decrypt host:8888/buckets --keys keys.toml --yes'],
    ],
    load: async () => (await import('./commands/replica.js')).decrypt,
  },
];
