// Every flag, once. The command line and the job file both read this table.
import { parseSseChoice, parseSseModes } from './sse-values.js';
import { parseDuration, parseMoment, parsePositiveDuration, parseTtl } from './time-values.js';
import {
  doubtAboutRate,
  parseFolder,
  parseListenAddress,
  parseName,
  parseRate,
  parseReplication,
  parseSecretUrl,
  parseShard,
  parseSize,
  wholeNumberFrom,
} from './values.js';

export type Flag<T = unknown> = { readonly group: string; readonly help: string; readonly short?: string } & (
  | { readonly kind: 'switch' }
  | {
      readonly kind: 'value';
      readonly placeholder: string;
      parse(text: string): T;
      /** A warning, if a valid value may not mean what was meant. */
      doubt?(text: string): string | undefined;
    }
  | { readonly kind: 'list'; readonly placeholder: string }
);

const range = group('Range');
const scope = group('Scope');
const placement = group('Placement on the target');
const load = group('Load');
const safety = group('Safety');
const recovery = group('Old versions');
const comparison = group('Comparison');
const access = group('Access');
const output = group('Output');
const monitoring = group('Monitoring');
const jobs = group('Jobs');
const keys = group('Keys');
const conversion = group('Server-side encryption');
const encryption = group('Encrypted replica');

export const FLAGS = {
  follow: range.switch('stay, and go on with each change as it happens', 'f'),
  since: range.value('TIME', parseMoment, 'with no checkpoint: start here in the log, with no first copy'),
  until: range.value('TIME', parseMoment, 'stop at this moment of the log'),
  delay: range.value('DURATION', parseDuration, 'keep the target this far behind'),
  'max-duration': range.value('DURATION', parsePositiveDuration, 'save and stop after this long (exit 5)'),
  unordered: range.switch(
    'let no change wait for an earlier one; a copy that is cut off may be no state of the source',
  ),
  'max-lag': range.value('DURATION', parseDuration, 'exit 3 if the lag is above this, or unknown'),

  exclude: scope.list('PATTERN', 'leave out what matches, as in .gitignore (repeatable)'),
  include: scope.list('PATTERN', 'take only what matches; --exclude wins (repeatable)'),
  shard: scope.value('K/N', parseShard, 'take part K (from 0) of N, by the first name below the root'),
  'keep-deleted': scope.switch('the target keeps what the source deletes'),
  'copy-iam': scope.switch("take /etc/iam too, which holds the S3 gateway's secrets"),

  collection: placement.value('NAME', parseName, 'the collection for new data'),
  replication: placement.value('XYZ', parseReplication, 'the replication for new data, such as 001'),
  disk: placement.value('TYPE', parseName, 'the disk type for new data, such as ssd'),
  ttl: placement.value('TTL', parseTtl, 'let the copies expire, such as 7d'),

  concurrency: load.value('N', wholeNumberFrom(1), 'files at once (default: follows the round-trip time)'),
  'chunk-concurrency': load.value('N', wholeNumberFrom(1), 'chunks of one file at once'),
  threads: load.value('N', wholeNumberFrom(1), 'threads for a backlog (default: follows the cores)'),
  'max-buffer': load.value('SIZE', parseSize, 'file data held in memory at once'),
  bwlimit: { ...load.value('SIZE', parseRate, 'bytes of file data copied in a second'), doubt: doubtAboutRate },
  'no-direct-read': load.switch('have the filers stream the log, instead of reading it from the volume servers'),
  'retry-for': load.value(
    'DURATION',
    parseDuration,
    'retry a failing step this long (default: 60s; a follower never gives up)',
  ),

  'dry-run': safety.switch('list what would change, and write nothing', 'n'),
  'max-delete': safety.value(
    'N',
    wholeNumberFrom(0),
    'stop (exit 6) before more than N files are deleted in one run, or by a follower in ten minutes',
  ),
  'idle-for': safety.value(
    'DURATION',
    parseDuration,
    'no client may have written to the source for this long (default: 10s)',
  ),
  'allow-root-removal': safety.switch('if the source root is removed or renamed, remove the copy too'),
  'no-auto-repair': safety.switch('only report a gap in the log (exit 3), without comparing the trees'),

  'backup-dir': recovery.value(
    'PATH',
    parseFolder,
    "keep what is deleted or overwritten here, on the target's cluster",
  ),
  'backup-for': recovery.value('DURATION', parsePositiveDuration, 'how long to keep it (default: 30d)'),
  at: recovery.value('TIME', parseMoment, 'the moment whose tree to restore'),
  overwrite: recovery.switch('also replace what DEST has otherwise'),
  'best-effort': recovery.switch('for a time that cannot be restored whole, restore what there is (exit 3)'),

  'lost-writes': comparison.switch("after a fail-over: list only the source's changes that never arrived"),
  data: comparison.switch('compare the bytes too'),
  prune: comparison.switch('after a comparison, remove the copies of what the source deleted unseen'),

  'source-security': access.value('FILE', parseName, "the source's security.toml (default: where weed looks)"),
  'target-security': access.value('FILE', parseName, "the target's security.toml (default: where weed looks)"),
  'source-proxy': access.switch("reach the source's data through its filer"),
  'target-proxy': access.switch("reach the target's data through its filer"),

  sse: conversion.value('MODE', parseSseChoice, "the target's mode: keep (default), none, s3, c or kms:KEY-ID"),
  'sse-from': conversion.value('MODES', parseSseModes, 'convert only these, such as none,c (default: all)'),
  'source-sse-c-key': conversion.list('FILE', "a customer key of the source's objects (repeatable)"),
  'target-sse-c-key': conversion.value('FILE', parseName, 'the customer key for --sse c'),
  'source-kms': conversion.value('FILE', parseName, "the source gateway's -s3.config, for its key service"),
  'target-kms': conversion.value('FILE', parseName, "the target gateway's -s3.config, for its key service"),

  encrypt: encryption.value('FILE', parseName, 'the target is an encrypted replica, under the keys of this file'),
  decrypt: encryption.value('FILE', parseName, 'the source is an encrypted replica: open it with this key file'),
  'allow-moved': encryption.switch('also open a file that was encrypted for another path'),
  'require-encrypted': encryption.switch('refuse a plain file of the replica'),

  keys: keys.value('FILE', parseName, "the encrypted replica's key file"),
  yes: safety.switch('go ahead, though the host can then read the files, and its log keeps their keys'),
  'old-security': keys.value('FILE', parseName, 'the security.toml with the master key in use'),
  'new-security': keys.value('FILE', parseName, 'the security.toml with the master key to change to'),

  job: jobs.list('NAME', 'take only this job of the file (repeatable)'),
  check: jobs.switch('check the file and list its jobs, without reaching any cluster'),

  'metrics-addr': monitoring.value('HOST:PORT', parseListenAddress, 'serve /metrics and /healthz here'),
  'heartbeat-url': monitoring.value(
    'URL',
    parseSecretUrl,
    'call this after a whole run, and while a follower is healthy',
  ),
  'heartbeat-interval': monitoring.value('DURATION', parsePositiveDuration, "between a follower's calls (default: 1m)"),

  json: output.switch('print one JSON object a line; the last is the summary'),
  quiet: output.switch('print nothing on success', 'q'),
  verbose: output.switch('print each change, and what goes on inside', 'v'),
};

export type FlagName = keyof typeof FLAGS;

type ValueOf<F> = F extends { parse(text: string): infer T }
  ? T
  : F extends { kind: 'list' }
    ? readonly string[]
    : boolean;

/** The flags that were given, parsed. */
export type Flags = { readonly [Name in FlagName]?: ValueOf<(typeof FLAGS)[Name]> };

export const SCOPE_FLAGS = ['exclude', 'include', 'shard', 'copy-iam'] as const;
export const PLACEMENT_FLAGS = ['collection', 'replication', 'disk', 'ttl'] as const;
export const LOAD_FLAGS = [
  'concurrency',
  'chunk-concurrency',
  'threads',
  'max-buffer',
  'bwlimit',
  'retry-for',
] as const;
export const ACCESS_FLAGS = ['source-security', 'target-security', 'source-proxy', 'target-proxy'] as const;
export const DECRYPT_FLAGS = ['decrypt', 'allow-moved', 'require-encrypted'] as const;
const SSE_FLAGS = ['sse', 'sse-from', 'source-sse-c-key', 'target-sse-c-key', 'source-kms', 'target-kms'] as const;
export const ENCRYPTION_FLAGS = [...SSE_FLAGS, 'encrypt', ...DECRYPT_FLAGS] as const;
export const HEARTBEAT_FLAGS = ['heartbeat-url', 'heartbeat-interval'] as const;
export const OUTPUT_FLAGS = ['json', 'quiet', 'verbose'] as const;

/** What one sync job can be told, on the command line or in a job file. */
export const JOB_FLAGS: readonly FlagName[] = [
  ...(['follow', 'since', 'until', 'delay', 'max-duration', 'unordered'] as const),
  ...SCOPE_FLAGS,
  'keep-deleted',
  'prune',
  ...PLACEMENT_FLAGS,
  ...LOAD_FLAGS,
  'no-direct-read',
  ...(['dry-run', 'max-delete', 'allow-root-removal', 'no-auto-repair'] as const),
  ...(['backup-dir', 'backup-for'] as const),
  ...ACCESS_FLAGS,
  ...ENCRYPTION_FLAGS,
  ...HEARTBEAT_FLAGS,
];

interface FlagMakers {
  switch(help: string, short?: string): Flag & { kind: 'switch' };
  value<T>(placeholder: string, parse: (text: string) => T, help: string): Extract<Flag<T>, { kind: 'value' }>;
  list(placeholder: string, help: string): Flag & { kind: 'list' };
}

function group(name: string): FlagMakers {
  return {
    switch: (help, short) => ({ kind: 'switch', group: name, help, short }),
    value: (placeholder, parse, help) => ({ kind: 'value', group: name, placeholder, parse, help }),
    list: (placeholder, help) => ({ kind: 'list', group: name, placeholder, help }),
  };
}
