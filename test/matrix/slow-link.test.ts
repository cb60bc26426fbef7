// A replica checks an upload's token only when the last byte has come, and the master's tokens last ten seconds.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { syncEnding } from '../e2e/faults/helpers.js';
import { securityFile } from '../e2e/security/helpers.js';
import { named } from '../e2e/target/helpers.js';
import { expectSameTree, seededBytes, sync, usePair } from '../support/index.js';
import { GRPC_OFFSET } from '../support/ports.js';
import { BIND_HOST, Relay, RELAY_HOST } from '../support/relay.js';

const BYTES_PER_MS = 2000;
const KEY = 'the key that signs write tokens';
const pair = usePair({}, { relayed: true, volumeServers: 2, security: `[jwt.signing]\nkey = "${KEY}"\n` });
const closers = [];

/** Puts one slow link before both volume servers. The cluster's own requests go round it. */
beforeAll(async () => {
  let freeAt = 0;
  for (const { relay, port } of pair.target.volumes) {
    relay.close();
    const server = createServer((client) => {
      const upstream = connect({ host: BIND_HOST, port });
      let isOwn;
      client.on('error', () => {}).on('close', () => upstream.destroy());
      upstream.on('error', () => {}).on('close', () => client.destroy());
      upstream.pipe(client);
      client.on('data', (bytes) => {
        if ((isOwn ??= bytes.includes('Go-http-client'))) return void upstream.write(bytes);
        freeAt = Math.max(freeAt, performance.now()) + bytes.length / BYTES_PER_MS;
        client.pause();
        setTimeout(() => (upstream.write(bytes), client.resume()), freeAt - performance.now());
      });
    });
    await once(server.listen(port, RELAY_HOST), 'listening');
    const grpc = new Relay();
    await grpc.listen(port + GRPC_OFFSET);
    closers.push(server, grpc);
  }
});
afterAll(() => closers.forEach((each) => each.close()));

async function largeFile(mebibytes: number, maxMB: number) {
  const { source, target } = pair.folders();
  await source.put('file', seededBytes(mebibytes * 2 ** 20, source.root), { query: { maxMB } });
  return { source, target };
}
const withKey = (key: string) => ['--target-security', securityFile({ 'jwt.signing.key': key })];

test('with the key, a large file arrives at the first try', async () => {
  const { source, target } = await largeFile(32, 4);

  const { summary } = await sync(source, target, '--replication', '001', ...withKey(KEY));

  expect(summary.retries).toBe(0);
  await expectSameTree(source, target);
});

test.for([
  { keys: 'no key', flags: () => [] },
  { keys: 'a wrong key', flags: () => withKey('another') },
])('with $keys, it arrives with less in flight', async ({ flags }) => {
  const { source, target } = await largeFile(32, 4);

  await sync(source, target, '--replication', '001', ...flags());

  await expectSameTree(source, target);
});

test('with no key, a chunk that outlasts a token by itself is refused, with the remedy', async () => {
  const { source, target } = await largeFile(24, 24);

  const outcome = await syncEnding(3, source, target, '--replication', '001');

  expect(named(outcome)).toEqual([`refused ${source.path('file')}`]);
  expect(outcome.summary.unresolved[0].reason).toContain('jwt.signing.key');
});
