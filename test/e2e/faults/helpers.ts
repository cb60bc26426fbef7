import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { expect } from 'vitest';
import type { Rule } from '../../support/fault-proxy.js';
import { follow, freePort, seededBytes, weedsync, type Cluster, type Tree } from '../../support/index.js';
import { GRPC_OFFSET } from '../../support/ports.js';
import { BIND_HOST, Relay, RELAY_HOST } from '../../support/relay.js';

/** Runs `sync --json` once, and expects this exit code. */
export async function syncEnding(code: number, source, target, ...flags) {
  const outcome = await weedsync(['sync', source, target, '--json', ...flags]);
  expect(outcome.code, outcome.stdout + outcome.stderr).toBe(code);
  return outcome;
}

export async function status(source, target, ...flags) {
  return weedsync(['status', source, target, '--json', ...flags]);
}

export async function savedPosition(source, target): Promise<bigint> {
  return BigInt((await weedsync(['checkpoint', 'show', source, target, '--json'])).summary.position);
}

/** Starts a follower of a job whose first copy is done, and waits until it has applied a change from the log. */
export async function liveFollower(source: Tree, target: Tree, endpoints = [source, target], ...flags) {
  const follower = follow(endpoints[0], endpoints[1], ...flags);
  const name = `seen by ${follower.pid}`;
  await source.create(name);
  await follower.waitFor('a first change', () => target.exists(name));
  return follower;
}

/** Writes a file of these chunk sizes, with bytes that no other file has. `before` runs before any job can see it. */
export async function putChunks(source: Tree, path: string, sizes: number[], before?) {
  const pieces = [];
  let offset = 0;
  for (const size of sizes) {
    const bytes = seededBytes(size, `${source.path(path)} ${offset}`);
    const chunk = await source.uploadChunk(bytes, { offset });
    pieces.push({ bytes, chunk, fileId: chunk.fileId });
    offset += size;
  }
  before?.(pieces);
  await source.create(path, { chunks: pieces.map(({ chunk }) => chunk) });
  return pieces;
}

/** Applies a rule to some of a volume server's requests, and keeps those in `seen`. The rule also gets a count from 1. */
function interceptSome(cluster: Cluster, matches, rule) {
  const seen = [];
  const counted: Rule = (request, forward) => {
    if (!matches(request)) return undefined;
    const count = seen.push({ ...request, atMs: performance.now() });
    return rule?.(request, forward, count);
  };
  const removals = cluster.volumes.map(({ faults }) => faults.intercept(counted));
  return { seen, mend: () => removals.forEach((remove) => remove()) };
}

export function onDownload(cluster: Cluster, { fileId }, rule?) {
  return interceptSome(cluster, (request) => request.method === 'GET' && request.fileId === fileId, rule);
}

/** An upload is known by its bytes, since the job chooses its id. */
export function onUpload(cluster: Cluster, { bytes }, rule?) {
  return interceptSome(cluster, ({ body }) => body.length > 0 && body.includes(bytes.subarray(0, 32)), rule);
}

/** Whether the first volume server holds this chunk, undeleted. */
export async function isStored(cluster: Cluster, fileId: string): Promise<boolean> {
  const { statusCode, body } = await cluster.volume.http.agent.request({
    origin: cluster.volume.http.origin,
    path: `/${fileId}`,
    method: 'GET',
  });
  await body.dump();
  expect(statusCode).toBeOneOf([200, 404]);
  return statusCode === 200;
}

/** A way to a lone filer that only one job uses, so that its faults leave the other tests alone. */
export async function privateRoute(tree: Tree) {
  const relay = new Relay();
  const port = await freePort();
  await relay.listen(port, tree.filer.port);
  await relay.listen(port + GRPC_OFFSET, tree.filer.port + GRPC_OFFSET);
  return { relay, endpoint: `${RELAY_HOST}:${port}${tree.root}`, [Symbol.dispose]: () => relay.close() };
}

/** One address whose connections go to the cluster's filers in turn. */
export async function loadBalancer({ filers }: Cluster) {
  const port = await freePort();
  const clients = new Set<Socket>();
  const servers = [0, GRPC_OFFSET].map((offset) => {
    let turn = 0;
    return createServer({ noDelay: true }, (client) => {
      const upstream = connect({ host: BIND_HOST, port: filers[turn++ % filers.length].port + offset, noDelay: true });
      clients.add(client);
      client.on('error', () => {}).on('close', () => upstream.destroy());
      upstream.on('error', () => {}).on('close', () => client.destroy());
      client.pipe(upstream).pipe(client);
    }).listen(port + offset, BIND_HOST);
  });
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const cut = () => clients.forEach((client) => client.destroy());
  const close = () => (servers.forEach((server) => server.close()), cut());
  return { address: `${BIND_HOST}:${port}`, cut, [Symbol.dispose]: close };
}

export function volumeOf(fileId: string): string {
  return fileId.split(',')[0];
}

/** Node 20 lacks Promise.withResolvers. */
export function deferred() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return { promise, resolve };
}
