// Real SeaweedFS clusters on loopback.
import { mkdirSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { run } from './child.js';
import { reapOnExit, tempFolder } from './cleanup.js';
import type { ClusterOptions, StoreKind } from './cluster-options.js';
import { type Database, isDatabase, startDatabase } from './databases.js';
import { flushLog } from './log-files.js';
import { freePort, GRPC_OFFSET } from './ports.js';
import { BIND_HOST, RELAY_HOST, type Relay } from './relay.js';
import { Filer, Server, VolumeServer, WeedProcess } from './server.js';
import type { Tree } from './tree.js';
import { waitFor } from './wait.js';
import { DEFAULT_VERSION, findWeed, isAtLeast, OLDEST_VERSION } from './weed-binary.js';

const S3_CREDENTIALS = { accessKeyId: 'test-access-key', secretAccessKey: 'test-secret-key' };

export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const cluster = new Cluster(options);
  await cluster.open();
  return cluster;
}

export class Cluster {
  readonly version: string;
  readonly store: StoreKind;
  /** Holds the data, and the cluster's security.toml if it has one. */
  readonly folder = tempFolder();
  readonly filers: Filer[] = [];
  readonly volumes: VolumeServer[] = [];
  readonly processes: WeedProcess[] = [];
  master!: Server;
  gateway: Server | undefined;
  database: Database | undefined;
  /** The path of the binary. */
  weed!: string;
  #vacuums = 0;
  readonly #options: ClusterOptions;
  readonly #host: string;

  constructor(options: ClusterOptions = {}) {
    this.#options = options;
    this.#host = options.relayed || options.faultProxy ? RELAY_HOST : BIND_HOST;
    this.version = options.version ?? DEFAULT_VERSION;
    this.store = chooseStore(options, this.version);
  }

  isAtLeast(version: string): boolean {
    return isAtLeast(this.version, version);
  }

  /** Before 4.18, a rename is logged as a create and a delete. */
  get logsRenames(): boolean {
    return this.isAtLeast('4.18');
  }

  get filer(): Filer {
    return this.filers[0]!;
  }

  get volume(): VolumeServer {
    return this.volumes[0]!;
  }

  get securityFile(): string {
    return join(this.folder, 'security.toml');
  }

  /** What `new S3Client()` takes. */
  get s3Config() {
    const endpoint = this.gateway!.http.origin;
    return { endpoint, region: 'us-east-1', forcePathStyle: true, credentials: { ...S3_CREDENTIALS } };
  }

  /** A folder, through the first filer. */
  at(path = '/'): Tree {
    return this.filer.at(path);
  }

  /** Does the same to the relay of every filer and volume server, and to the master's. */
  eachRelay(action: (relay: Relay) => void): void {
    for (const server of [this.master, ...this.volumes, ...this.filers]) action(server.relay);
  }

  /** Moves all that the filers have logged so far into log files. */
  async flushLog(): Promise<void> {
    for (const filer of this.filers) await flushLog(filer);
  }

  /** Waits until every filer follows every other. A filer that has just joined is reached only at the second try. */
  async linkFilers(): Promise<void> {
    const isFollowed = ({ log }: Filer): boolean =>
      this.filers.every(({ address }) => log.includes(`local listener filer:${address}`));
    await waitFor('the filers to follow each other', () => this.filers.every(isFollowed));
  }

  /** Runs commands in `weed shell`, under its lock, and gives the output. */
  shell(...commands: string[]): Promise<string> {
    const args = ['shell', `-master=${this.master.address}`, `-filer=${this.filer.address}`];
    const input = ['lock', ...commands, 'unlock', ''].join('\n');
    return run(this.weed, args, { cwd: this.folder, env: this.#options.env, input });
  }

  /** Drops deleted chunks for good. A filer deletes chunks a little after their entries, in the order they came. */
  async vacuum(): Promise<void> {
    for (const filer of this.filers) {
      const tree = filer.at('/');
      // Tests that share the cluster may do this at the same time.
      const name = `.vacuum-${++this.#vacuums}`;
      await tree.put(name, 'deleted after all that came before');
      const [proxyChunkId] = await tree.fileIds(name);
      await tree.remove(name);
      await waitFor('the filer to delete chunks', async () => {
        // Not as a query, because an old filer does not decode an escaped comma.
        const { agent, origin } = filer.http;
        const { statusCode, body } = await agent.request({
          origin,
          method: 'GET',
          path: `/?proxyChunkId=${proxyChunkId}`,
        });
        await body.dump();
        return statusCode === 404;
      });
    }
    await this.shell('volume.vacuum -garbageThreshold=0.000000001');
  }

  async addFiler(version = this.version): Promise<Filer> {
    const filer = await this.#newFiler(version);
    const process = this.#addProcess(['filer', `-master=${this.master.address}`, ...this.#filerFlags(filer)], filer);
    process.weed = await findWeed(version);
    await process.start();
    return filer;
  }

  async addVolumeServer(...flags: string[]): Promise<VolumeServer> {
    const volume = await this.#newVolume();
    await this.#volumeProcess(volume, flags).start();
    return volume;
  }

  /** Kills every process. The data stays, for `start`. */
  async kill(): Promise<void> {
    await Promise.all(this.processes.map((process) => process.kill()));
  }

  /** Starts the processes that do not run, and waits until the cluster takes writes. */
  async start(): Promise<void> {
    await Promise.all(this.processes.map((process) => process.start()));
    const assign = async (): Promise<string> => {
      const { fileId, error } = await this.filer.grpc.call('AssignVolume', { count: 1 });
      if (error) throw new Error(error);
      return fileId;
    };
    // Twice, because once a 4.18 master has a volume, it refuses all until it is 15 s old.
    await this.filer.process.child!.waitFor('a volume to be assigned', async () => (await assign()) && assign());
  }

  async open(): Promise<void> {
    const { filers = 1, volumeServers = 1 } = this.#options;
    try {
      this.weed = await findWeed(this.version);
      if (isDatabase(this.store)) this.database = await startDatabase(this.store);
      this.#writeFiles(this.folder);
      await this.#planFirstServers();
      while (this.volumes.length < volumeServers) this.#volumeProcess(await this.#newVolume());
      await this.start();
      // Only now, because filers that start together on a new shared store each make up a signature for it.
      if (this.isAtLeast(OLDEST_VERSION) && this.store !== 'own')
        await Promise.all(Array.from({ length: filers - 1 }, () => this.addFiler()));
      // Filers that join together may never hear of each other. Old ones often do so, and own stores then differ.
      while (this.filers.length < filers) await this.addFiler().then(() => this.linkFilers());
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Kills every process and removes the data. */
  async stop(): Promise<void> {
    await this.kill();
    for (const server of this.processes.splice(0).flatMap((process) => process.servers)) await server.close();
    await this.database?.stop();
    await rm(this.folder, { recursive: true, force: true });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #planFirstServers(): Promise<void> {
    const { separate, s3, masterArgs = [] } = this.#options;
    const master = (this.master = new Server(this.#host, await freePort()));
    await master.openRelay();
    const volume = await this.#newVolume();
    const filer = await this.#newFiler();
    const gateways = s3 ? [(this.gateway = new Server(this.#host, await freePort()))] : [];
    await this.gateway?.openRelay();

    const masterFlags = [`-port=${master.port}`, '-telemetry=false', '-peers=none', '-volumeSizeLimitMB=2048'];
    // Before 4.44 a master sleeps for 10 s after each round of vacuuming.
    masterFlags.push('-maxParallelVacuumPerServer=100');
    masterFlags.push(...masterArgs);
    const s3Flags = s3 ? ['-s3', ...prefixed('s3', this.#s3Flags())] : [];
    if (separate) {
      this.#addProcess(['master', '-mdir=.', ...masterFlags], master);
      this.#volumeProcess(volume);
      const args = ['filer', `-master=${master.address}`, ...this.#filerFlags(filer), ...s3Flags];
      this.#addProcess(args, filer, ...gateways);
      return;
    }
    const args = ['server', '-dir=.', '-filer', ...s3Flags, ...prefixed('master', masterFlags)];
    args.push(...prefixed('volume', this.#volumeFlags(volume)), ...prefixed('filer', this.#filerFlags(filer)));
    this.#addProcess(args, master, volume, filer, ...gateways);
    // `weed server` opens these whatever its flags say.
    for (const [role, server] of Object.entries({ master, volume, filer, s3: this.gateway })) {
      if (server) reapOnExit(`/tmp/seaweedfs-${role}-grpc-${server.port + GRPC_OFFSET}.sock`);
    }
  }

  async #newFiler(version = this.version): Promise<Filer> {
    // On a connection that was used before, a 4.18 filer cancels a listing and answers 404.
    const access = { keepAlive: version !== '4.18', ...this.#options.access };
    const filer = new Filer(this.#host, await freePort(), access);
    // MySQL pads with spaces, so there the empty name comes after one that starts with a control character.
    if (this.store === 'mysql') filer.listsAfter = '\x01';
    this.filers.push(filer);
    await filer.openRelay();
    return filer;
  }

  async #newVolume(): Promise<VolumeServer> {
    const volume = new VolumeServer(this.#host, await freePort(), { https: this.#options.access?.https });
    this.volumes.push(volume);
    await volume.openRelay(this.#options.faultProxy ? await volume.openFaultProxy() : volume.port);
    return volume;
  }

  #volumeProcess(volume: VolumeServer, flags: string[] = []): WeedProcess {
    const args = ['volume', '-dir=.', `-master=${this.master.address}`, ...this.#volumeFlags(volume), ...flags];
    return this.#addProcess(args, volume);
  }

  #volumeFlags({ port }: VolumeServer): string[] {
    return [`-port=${port}`, '-max=1000', '-preStopSeconds=0', ...(this.#options.volumeArgs ?? [])];
  }

  #filerFlags({ port }: Filer): string[] {
    return [`-port=${port}`, '-localSocket=filer.sock', ...(this.#options.filerArgs ?? [])];
  }

  #s3Flags(): string[] {
    const catalogs = this.isAtLeast('4.44') ? ['-port.iceberg=0', '-port.lance=0'] : ['-port.iceberg=0'];
    return [`-port=${this.gateway!.port}`, '-localSocket=s3.sock', ...catalogs, ...(this.#options.s3Args ?? [])];
  }

  #addProcess([command, ...flags]: string[], ...servers: Server[]): WeedProcess {
    const { s3 } = this.#options;
    const cwd = join(this.folder, `${command}-${servers[0]!.port}`);
    mkdirSync(cwd);
    this.#writeFiles(cwd);
    const env = {
      ...(s3 && {
        AWS_ACCESS_KEY_ID: S3_CREDENTIALS.accessKeyId,
        AWS_SECRET_ACCESS_KEY: S3_CREDENTIALS.secretAccessKey,
      }),
      ...(this.store !== 'own' && { WEED_LEVELDB2_ENABLED: 'false', ...this.#storeSettings() }),
      ...this.#options.env,
    };
    const args = [command!, `-ip=${this.#host}`, `-ip.bind=${BIND_HOST}`, ...flags];
    const process = new WeedProcess(this.weed, args, { cwd, env }, servers);
    this.processes.push(process);
    return process;
  }

  #storeSettings(): Record<string, string> {
    if (this.database) return this.database.env;
    if (this.store === 'leveldb3') return { WEED_LEVELDB3_ENABLED: 'true', WEED_LEVELDB3_DIR: 'leveldb3' };
    const file = `${this.folder}/filer.db?_pragma=busy_timeout(10000)&_pragma=journal_mode(WAL)`;
    return { WEED_SQLITE_ENABLED: 'true', WEED_SQLITE_DBFILE: file };
  }

  #writeFiles(folder: string): void {
    const { security, files } = this.#options;
    if (security !== undefined) writeFileSync(join(folder, 'security.toml'), security);
    for (const [name, content] of Object.entries(files ?? {})) writeFileSync(join(folder, name), content);
  }
}

/** `TEST_WEED_STORE` stands in for SQLite, and for the store of a lone filer that a test does not choose. */
function chooseStore({ store, filers = 1 }: ClusterOptions, version: string): StoreKind {
  const wanted = process.env.TEST_WEED_STORE as StoreKind | undefined;
  if (store !== 'shared') return store ?? (filers === 1 ? wanted : undefined) ?? 'own';
  if (wanted && isDatabase(wanted)) return wanted;
  // conda-forge builds `weed` without SQLite.
  return isAtLeast(version, OLDEST_VERSION) ? 'shared' : 'postgres';
}

/** `weed server` takes each server's flags with the server's name before them. */
function prefixed(role: string, flags: string[]): string[] {
  return flags.map((flag) => flag.replace(/^-/, `-${role}.`));
}
