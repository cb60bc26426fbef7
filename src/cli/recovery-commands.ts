// What `restore` and `versions` take, and their help.
import { ACCESS_FLAGS, DECRYPT_FLAGS, LOAD_FLAGS } from './arguments/flags.js';
import type { CommandDefinition } from './command-definition.js';

export const RECOVERY_COMMANDS: readonly CommandDefinition[] = [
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
];
