// The commands that read an encrypted replica with no source.
import { DECRYPT_FLAGS } from './arguments/flags.js';
import type { CommandDefinition } from './command-definition.js';

const ONE_SIDE_FLAGS = ['retry-for', 'source-security', 'source-proxy'] as const;
const ONE_SIDE_HELP = {
  'source-security': "the cluster's security.toml (default: where weed looks)",
  'source-proxy': "reach the data through the cluster's filer",
};

export const REPLICA_COMMANDS: readonly CommandDefinition[] = [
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
