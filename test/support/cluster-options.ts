import type { DatabaseKind } from './databases.js';
import type { Access } from './server.js';

export type StoreKind = 'own' | 'leveldb3' | 'shared' | DatabaseKind;

export interface ClusterOptions {
  /** Such as '4.36'. '4.09' and '4.18' need micromamba, so tests of them belong in test/matrix. */
  version?: string;
  /** How many filers. The default is one. */
  filers?: number;
  /**
   * With 'own' (the default, leveldb2) and 'leveldb3', each filer has a store of its own. With 'shared', all use one
   * SQLite file. 'postgres', 'mysql' and 'redis' are shared too; they need micromamba, and so belong in test/matrix.
   */
  store?: StoreKind;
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
