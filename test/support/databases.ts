// Real database servers on loopback, each the store of one cluster.
import { chmodSync, chownSync, statSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Child, run } from './child.js';
import { tempFolder } from './cleanup.js';
import { freePort } from './ports.js';
import { installFromCondaForge } from './programs.js';
import { BIND_HOST } from './relay.js';

export type DatabaseKind = keyof typeof KINDS;

export interface Database {
  /** The filer's settings for it, as variables. */
  readonly env: Record<string, string>;
  /** Runs SQL, on PostgreSQL only, and gives the rows as lines. */
  query?(sql: string): Promise<string>;
  stop(): Promise<void>;
}

interface Launch extends Pick<Database, 'env' | 'query'> {
  server: Child;
  /** What the server prints when it takes connections. */
  ready: RegExp;
}

const KINDS = {
  postgres: { install: installPostgres, launch: launchPostgres },
  mysql: { install: () => installFromCondaForge('mysql-server', '9', 'mysqld'), launch: launchMysql },
  redis: { install: () => installFromCondaForge('redis-server', '8', 'redis-server'), launch: launchRedis },
};
/** PostgreSQL refuses to run as root, and so runs as `nobody` instead. */
const POSTGRES_USER = process.getuid?.() === 0 ? 65534 : undefined;

export function isDatabase(store: string): store is DatabaseKind {
  return store in KINDS;
}

export function installDatabase(kind: DatabaseKind): Promise<string> {
  return KINDS[kind].install();
}

export async function startDatabase(kind: DatabaseKind): Promise<Database> {
  const folder = tempFolder();
  const { server, ready, ...database } = await KINDS[kind].launch(
    await installDatabase(kind),
    folder,
    await freePort(),
  );
  await server.waitForOutput(ready);
  return {
    ...database,
    async stop() {
      // PostgreSQL's way to end at once, with its workers and its shared memory.
      await server.stop(kind === 'postgres' ? 'SIGQUIT' : 'SIGKILL');
      await rm(folder, { recursive: true, force: true, maxRetries: 10 });
    },
  };
}

async function launchPostgres(installed: string, folder: string, port: number): Promise<Launch> {
  const user = POSTGRES_USER;
  if (user) chownSync(folder, user, user);
  const bin = dirname(installed);
  const [postgres, options] = [join(bin, 'postgres'), { cwd: folder, user }];
  const layout = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--no-sync'];
  // A language's order, as most installations have, which is not the order of the bytes.
  const order = ['--locale=C', '--locale-provider=icu', '--icu-locale=en-US'];
  await run(join(bin, 'initdb'), ['-D', 'data', ...layout, ...order], options);
  const columns = 'dirhash BIGINT, name VARCHAR(65535), directory VARCHAR(65535), meta BYTEA';
  const input = `CREATE TABLE filemeta (${columns}, PRIMARY KEY (dirhash, name));\n`;
  await run(postgres, ['--single', '-F', '-D', 'data', 'postgres'], { ...options, input });
  const args = ['-F', '-D', 'data', '-h', BIND_HOST, '-p', `${port}`, '-k', '', '-N', '200'];
  return {
    server: new Child(postgres, args, { ...options, keepLast: 20_000 }),
    ready: /ready to accept connections/,
    query: (sql) => run(join(bin, 'psql'), ['-XAt', '-h', BIND_HOST, '-p', `${port}`, '-U', 'postgres', '-c', sql]),
    env: settings('postgres', {
      ...sqlSettings(port),
      username: 'postgres',
      database: 'postgres',
      sslmode: 'disable',
      upsertQuery:
        'INSERT INTO "%[1]s" (dirhash, name, directory, meta) VALUES ($1, $2, $3, $4) ' +
        'ON CONFLICT (dirhash, name) DO UPDATE SET directory = EXCLUDED.directory, meta = EXCLUDED.meta',
    }),
  };
}

async function launchMysql(mysqld: string, folder: string, port: number): Promise<Launch> {
  const common = ['--no-defaults', `--datadir=${folder}/data`, '--skip-log-bin', '--performance-schema=OFF'];
  common.push('--innodb-flush-method=nosync', '--innodb-doublewrite=OFF', '--innodb-redo-log-capacity=32M');
  if (process.getuid?.() === 0) common.push('--user=root');
  const columns = 'dirhash BIGINT NOT NULL, name VARCHAR(766) NOT NULL, directory TEXT NOT NULL, meta LONGBLOB';
  const setup = [
    'CREATE DATABASE weed;',
    `CREATE TABLE weed.filemeta (${columns}, PRIMARY KEY (dirhash, name)) CHARSET=utf8mb4 COLLATE=utf8mb4_bin;`,
  ];
  writeFileSync(join(folder, 'setup.sql'), setup.join('\n'));
  await run(mysqld, [...common, '--initialize-insecure', `--init-file=${folder}/setup.sql`], { timeoutMs: 170_000 });
  const network = [`--bind-address=${BIND_HOST}`, `--port=${port}`, `--socket=${folder}/socket`, '--mysqlx=OFF'];
  return {
    server: new Child(mysqld, [...common, ...network, '--innodb-flush-log-at-trx-commit=0'], { keepLast: 20_000 }),
    ready: /ready for connections/,
    env: settings('mysql', {
      ...sqlSettings(port),
      dsn: `root@tcp(${BIND_HOST}:${port})/weed?collation=utf8mb4_bin`,
      upsertQuery:
        'INSERT INTO `%s` (dirhash, name, directory, meta) VALUES (?, ?, ?, ?) AS new ' +
        'ON DUPLICATE KEY UPDATE meta = new.meta',
    }),
  };
}

async function launchRedis(redis: string, folder: string, port: number): Promise<Launch> {
  return {
    server: new Child(redis, ['--bind', BIND_HOST, '--port', `${port}`, '--save', ''], { cwd: folder }),
    ready: /Ready to accept connections/,
    env: settings('redis2', { address: `${BIND_HOST}:${port}` }),
  };
}

function sqlSettings(port: number): Record<string, string | number | boolean> {
  return { hostname: BIND_HOST, port, enableUpsert: true, connection_max_idle: 30, connection_max_open: 30 };
}

/** A section of filer.toml, as variables. */
function settings(section: string, values: Record<string, string | number | boolean>): Record<string, string> {
  const pairs = Object.entries({ enabled: true, ...values });
  return Object.fromEntries(pairs.map(([key, value]) => [`WEED_${section}_${key}`.toUpperCase(), String(value)]));
}

let openFolder: string | undefined;

/** Where only root can reach the project, as under /root, it goes into a temporary folder. It cannot be moved. */
async function installPostgres(): Promise<string> {
  const install = (into?: string) => installFromCondaForge('postgresql', '18', 'postgres', into);
  const isOpen = (path: string): boolean => (statSync(path).mode & 1) === 1 && (path === '/' || isOpen(dirname(path)));
  const installed = await install();
  if (POSTGRES_USER === undefined || isOpen(installed)) return installed;
  openFolder ??= tempFolder();
  chmodSync(openFolder, 0o755);
  return install(openFolder);
}
