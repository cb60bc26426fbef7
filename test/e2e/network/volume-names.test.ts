// The name of a volume server leads to the other site's, from where weedsync runs and from there alone.
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Assignments } from '../../../src/apply/data/assignments.js';
import { ChunkReader } from '../../../src/seaweed/chunks/chunk-reader.js';
import { Cluster } from '../../../src/seaweed/cluster.js';
import { parseAddress } from '../../../src/seaweed/endpoint.js';
import { NetworkTransport } from '../../../src/seaweed/network/network-transport.js';
import { PathRules } from '../../../src/seaweed/path-rules.js';
import { ServerError } from '../../../src/support/errors.js';
import { Retrier } from '../../../src/support/retry.js';
import { expectSameTree, freePort, pb, sync, useClusters, usePair, weedsync } from '../../support/index.js';
import { GRPC_OFFSET } from '../../support/ports.js';
import { BIND_HOST, Relay } from '../../support/relay.js';
import { liveFollower, syncEnding, volumeOf } from '../faults/helpers.js';

const pair = usePair({ faultProxy: true }, { faultProxy: true });
const [unlisted] = useClusters({ filerArgs: ['-disableDirListing=true'] });

/** Sends what weedsync means for one cluster's volume server to the other's. `methods` lists what arrived there. */
function misroute(from, to, shouldCut = false) {
  const methods: string[] = [];
  const mend = from.volume.faults.intercept(async ({ method, url: path, headers, body }) => {
    if (shouldCut) return ((shouldCut = false), 'reset');
    methods.push(method);
    const options = { host: BIND_HOST, port: to.volume.faults.upstreamPort, method, path, headers, agent: false };
    const [response] = await once(httpRequest(options).end(body), 'response');
    return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
  });
  onTestFinished(mend);
  return { methods, mend };
}

async function filledFolders() {
  const { source, target } = pair.folders();
  await source.putAll({ 'folder/a': 'one', 'folder/b': 'two', c: 'three' });
  return { source, target };
}

test("the target's is refused before any entry or chunk is written, and --target-proxy works", async () => {
  const { source, target } = await filledFolders();
  const { methods } = misroute(pair.target, pair.source);

  for (const command of [['sync'], ['sync', '--follow'], ['repair']]) {
    const { code, stderr } = await weedsync([...command, source, target]);
    expect([code, stderr]).toEqual([2, expect.stringMatching(/another cluster: use --target-proxy/)]);
  }

  expect(await target.exists('')).toBe(false);
  expect(new Set(methods)).toEqual(new Set(['DELETE']));
  await sync(source, target, '--target-proxy');
  await expectSameTree(source, target);
});

test('a follower sends nothing to a name that goes astray after a cut, and goes on once it is right', async () => {
  const { source, target } = await filledFolders();
  await sync(source, target);
  await using follower = await liveFollower(source, target);
  await source.put('before', 'four');
  await follower.waitForSameTree(source, target);

  const { methods, mend } = misroute(pair.target, pair.source, true);
  await source.put('after', 'five');
  await follower.waitForOutput(/use --target-proxy/);

  expect(new Set(methods)).toEqual(new Set(['DELETE']));
  expect(await target.exists('after')).toBe(false);
  mend();
  await follower.waitForSameTree(source, target);
});

test("the source's does not make its files count as lost, and --source-proxy works", async () => {
  const { source, target } = await filledFolders();
  misroute(pair.source, pair.target);

  const { stderr } = await syncEnding(1, source, target, '--keep-deleted');

  expect(stderr).toMatch(/another cluster: use --source-proxy/);
  await sync(source, target, '--keep-deleted', '--source-proxy');
  await expectSameTree(source, target);
});

test('`verify --data` does not take chunks that lie in the other cluster for a copy', async () => {
  const { source, target } = await filledFolders();
  await sync(source, target);
  // The target's entry names a chunk that only the source holds, in a volume whose number both use.
  const { chunks } = await source.lookup('c');
  await target.remove('folder', { recursive: true });
  await source.remove('folder', { recursive: true });
  await target.update('c', (entry) => (entry.chunks = [{ ...chunks[0], sourceFileId: chunks[0].fileId }]));
  misroute(pair.target, pair.source);

  const astray = await weedsync(['verify', source, target, '--data']);
  const proxied = await weedsync(['verify', source, target, '--data', '--target-proxy']);

  expect([astray.code, astray.stderr]).toEqual([1, expect.stringMatching(/use --target-proxy/)]);
  expect(proxied.code).toBe(3);
});

test('a volume server behind a proxy that forbids deletes is still written to', async () => {
  const { source, target } = await filledFolders();
  onTestFinished(
    pair.target.volume.faults.intercept(({ method }) => (method === 'DELETE' ? { status: 403 } : undefined)),
  );

  await sync(source, target, '--retry-for', '5s');

  await expectSameTree(source, target);
});

async function connect(real) {
  const endpoint = { filers: [parseAddress(real.filer.address)], path: '/' };
  const cluster = await Cluster.connect('target', endpoint, new NetworkTransport({ side: 'target', proxy: false }));
  onTestFinished(() => cluster.close());
  return cluster;
}

test.for([
  ['on', () => pair.source],
  ['off', () => unlisted],
])("an HTTP port that leads to the source's filer is refused, with its listings %s", async ([, clusterOf]) => {
  const { target } = pair.folders();
  const source = clusterOf().at('/tunnelled');
  await source.put('file', 'a');
  const [relay, port] = [new Relay(), await freePort()];
  onTestFinished(() => relay.close());
  await relay.listen(port, source.filer.port, BIND_HOST);
  await relay.listen(port + GRPC_OFFSET, pair.target.filer.port + GRPC_OFFSET, BIND_HOST);

  const { stderr } = await syncEnding(2, source, `${BIND_HOST}:${port}${target.root}`, '--target-proxy');

  expect(stderr).toMatch(/its HTTP port leads to another cluster than its gRPC port/);
  expect(await target.exists('')).toBe(false);
});

test('a filer with its listings off is written to through its own HTTP port', async () => {
  const { source } = await filledFolders();

  await sync(source, unlisted.at('/copy'), '--target-proxy');

  expect(await unlisted.at('/copy').text('folder/b')).toBe('two');
});

describe("where the filer's HTTP port cannot be used", () => {
  /** The other cluster lists the target's volume server for the volumes that `isListed`. */
  async function targetBeside(isListed: (volumeId: string) => boolean) {
    const failure = new ServerError('denied', 'no token');
    const [target, other] = [await connect(pair.target), await connect(pair.source)];
    target.keepApartFrom(other, undefined);
    const [name] = await target.filer.locateVolume(
      volumeOf((await pair.target.at('/').uploadChunk(Buffer.from('a'))).fileId),
    );
    vi.spyOn(other.filer, 'locateVolume').mockImplementation(async (volumeId) => (isListed(volumeId) ? [name] : []));
    for (const request of ['upload', 'download'])
      vi.spyOn(target.transport.filerHttp, request).mockRejectedValue(failure);
    const retrier = new Retrier(1000, new AbortController().signal);
    const reader = new ChunkReader(target, false);
    const take = async () => new Assignments(target, new PathRules(reader), {}, retrier).take(DESTINATION, 1);
    return { target, other, reader, take };
  }
  const DESTINATION = { path: '/file', ttlSeconds: 0 };
  const SHARED = /both clusters have a volume server named .*--target-proxy.*no token/;
  const absentChunk = async () => {
    const { fileId } = await pair.target.at('/').uploadChunk(Buffer.from('a'));
    return pb.FileChunk.create({ fileId: `${volumeOf(fileId)},ffffff00000001`, size: 1 });
  };

  test('a name that the other cluster does not use is trusted', async () => {
    const { take, reader } = await targetBeside(() => false);

    expect((await take()).fileId).toMatch(/,/);
    expect(await reader.has(await absentChunk())).toBe(false);
  });

  test('a name that it uses is refused, also if only for other volumes', async () => {
    const chunk = await absentChunk();
    const { take, reader } = await targetBeside((volumeId) => volumeId !== volumeOf(chunk.fileId));

    await expect(take()).rejects.toThrow(SHARED);
    await expect(reader.has(chunk)).rejects.toThrow(SHARED);
  });

  test("a server that lacks the volume is not written to, nor believed if the masters' names are alike", async () => {
    const { target, other, take, reader } = await targetBeside(() => false);
    vi.spyOn(target.transport.filerHttp, 'volumesOn').mockResolvedValue([]);
    other.configuration.masters = target.configuration.masters;

    await expect(take()).rejects.toThrow(/says that it lacks volume/);
    await expect(reader.has(await absentChunk())).rejects.toThrow(/masters have one name/);
  });

  test('a port that never answers is not waited for', async () => {
    const { target, take } = await targetBeside(() => false);
    vi.spyOn(target.transport.filerHttp, 'upload').mockReturnValue(new Promise(() => {}));

    expect((await take()).fileId).toMatch(/,/);
  });
});
