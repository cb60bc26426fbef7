// The flags of weed 4.48, by their names there.
import type { Letter } from '../../../jobs/two-way/direction.js';
import type { ValueTypes } from './values.js';

export interface GoFlag<Type extends keyof ValueTypes = keyof ValueTypes> {
  readonly type: Type;
  readonly help: string;
}

export type FlagTable = Readonly<Record<string, GoFlag>>;

/** The flags that were given. */
export type FlagValues<Table extends FlagTable> = { readonly [Name in keyof Table]?: ValueTypes[Table[Name]['type']] };

const flag = <Type extends keyof ValueTypes>(type: Type, help: string): GoFlag<Type> => ({ type, help });

const NO_PROFILER = "no effect: it is for Go's profiler";
const NO_LOG_FILES = 'no effect: messages go to standard error';
const OPTIONS = flag('string', 'a file with more flags, one name=value on each line');

export const GLOBAL_FLAGS = {
  v: flag('int', 'from 1 up, print details'),
  config_dir: flag('string', 'the first folder in which to look for security.toml'),
  options: OPTIONS,
  logtostderr: flag('bool', NO_LOG_FILES),
  alsologtostderr: flag('bool', NO_LOG_FILES),
  stderrthreshold: flag('string', NO_LOG_FILES),
  vmodule: flag('string', NO_LOG_FILES),
  logdir: flag('string', NO_LOG_FILES),
  log_backtrace_at: flag('string', NO_LOG_FILES),
  log_compress: flag('bool', NO_LOG_FILES),
  log_json: flag('bool', NO_LOG_FILES),
  log_max_files: flag('int', NO_LOG_FILES),
  log_max_size_mb: flag('int', NO_LOG_FILES),
  log_rotate_hours: flag('int', NO_LOG_FILES),
};

const PAIR_FLAGS = {
  a: flag('string', 'a filer of cluster A, as host:port[.grpcPort]'),
  b: flag('string', 'a filer of cluster B'),
  ...forBothSides({
    path: flag('string', 'the folder on SIDE (default /)'),
    security: flag('string', "the security.toml with SIDE's certificates and keys"),
  }),
  options: OPTIONS,
};

export const SYNC_FLAGS = {
  ...PAIR_FLAGS,
  isActivePassive: flag('bool', 'copy only from A to B'),
  ...forBothSides({
    excludePaths: flag('string', 'folders on SIDE whose contents are not sent: full paths, with commas between'),
    fromTsMs: flag('int', "read SIDE's log from this Unix time in milliseconds, whatever the checkpoint says"),
    doDeleteFiles: flag('bool', 'if false, nothing on SIDE is deleted or renamed away (default true)'),
    collection: flag('string', 'the collection for data written to SIDE'),
    replication: flag('string', 'the replication for data written to SIDE'),
    disk: flag('string', 'the disk type for data written to SIDE'),
    ttlSec: flag('int', 'the TTL in seconds for files written to SIDE'),
    filerProxy: flag('bool', "reach SIDE's data through its filer"),
    debug: flag('bool', 'print each change made on SIDE'),
  }),
  concurrency: flag('int', 'files at once, up to 1024 (default: by the round-trip time)'),
  chunkConcurrency: flag('int', 'chunks of one file at once'),
  metricsIp: flag('string', 'the address for metrics (default: every interface)'),
  metricsPort: flag('int', 'serve /metrics and /healthz on this port'),
  'allow-root-removal': flag('bool', 'go on even if a synced folder is itself removed (weed lacks this flag)'),
  cpuprofile: flag('string', NO_PROFILER),
  memprofile: flag('string', NO_PROFILER),
  debug: flag('bool', NO_PROFILER),
  'debug.port': flag('int', NO_PROFILER),
};

export const VERIFY_FLAGS = {
  ...PAIR_FLAGS,
  isActivePassive: flag('bool', 'do not report what only B has'),
  modifiedTimeAgo: flag('duration', 'leave out files modified more recently than this, such as 1h'),
  jsonOutput: flag('bool', 'print one JSON object on each line'),
};

export type GlobalFlags = FlagValues<typeof GLOBAL_FLAGS>;
export type PairFlags = FlagValues<typeof PAIR_FLAGS>;
export type SyncFlags = FlagValues<typeof SYNC_FLAGS>;
export type VerifyFlags = FlagValues<typeof VERIFY_FLAGS>;

function forBothSides<Table extends FlagTable>(
  table: Table,
): { [Name in keyof Table & string as `${Letter}.${Name}`]: Table[Name] } {
  const forSide = (letter: Letter): [string, GoFlag][] =>
    Object.entries(table).map(([name, { type, help }]) => [
      `${letter}.${name}`,
      { type, help: help.replace('SIDE', letter.toUpperCase()) },
    ]);
  return Object.fromEntries([...forSide('a'), ...forSide('b')]) as never;
}
