import type { Access } from './server.js';

export interface ClusterOptions {
  /** Such as '4.30'. */
  version?: string;
  /** How many filers. The default is one. */
  filers?: number;
  /** Each filer has a leveldb store of its own (the default), or all share one SQLite file. */
  store?: 'own' | 'shared';
  /** How many volume servers. The default is one. */
  volumeServers?: number;
  /** Runs the master, the first volume server and the first filer in a process each. */
  separate?: boolean;
  /** Adds an S3 gateway to the first filer. */
  s3?: boolean;
  /** Every advertised address leads through a TCP relay. */
  relayed?: boolean;
  /** Relayed, with an HTTP fault proxy before each volume server. */
  faultProxy?: boolean;

  /** Flags as `weed master`, `weed volume`, `weed filer` and `weed s3` spell them, each as one `-name=value`. */
  masterArgs?: string[];
  volumeArgs?: string[];
  filerArgs?: string[];
  s3Args?: string[];
  env?: Record<string, string | undefined>;
  /** The text of security.toml. */
  security?: string;
  /** More files for each process's working folder, by name. */
  files?: Record<string, string | Buffer>;
  access?: Access;
}
