// Clusters with TLS and tokens, each under a CA and keys of its own.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { parseEndpoint } from '../../../src/seaweed/endpoint.js';
import { openSide } from '../../../src/jobs/open-side.js';
import {
  expectSameTree,
  follow,
  OLDEST_VERSION,
  pb,
  seededBytes,
  sync,
  tempFolder,
  useClusters,
  waitFor,
  weedsync,
  type Cluster,
  type Tree,
} from '../../support/index.js';
import { Authority, type Identity } from '../../support/authority.js';
import { expectNoSecrets, putWithManifest, securityFile, toToml } from './helpers.js';
import { SecuredSite, TOKEN_SECONDS } from './secured-site.js';

const [east, west, north] = [new SecuredSite('east'), new SecuredSite('west'), new SecuredSite('north')];
const [source, target, old, plain] = useClusters(
  { ...east.clusterOptions, relayed: true },
  { ...west.clusterOptions, relayed: true },
  { ...north.clusterOptions, version: OLDEST_VERSION },
  {},
);
const stranger = new Authority('stranger').issue('stranger');
const secrets = [east, west, north].flatMap((site) => site.secrets);
const files = (sourceFile = source.securityFile, targetFile = target.securityFile) => [
  '--source-security',
  sourceFile,
  '--target-security',
  targetFile,
];

let count = 0;
const newFolder = (cluster: Cluster) => cluster.at(`/copy-${++count}`);

async function fill(tree: Tree): Promise<void> {
  await tree.putAll({ small: 'one chunk', 'deep/text.txt': 'gzipped by the server '.repeat(500) });
  await tree.put('large', seededBytes(2_500_000), { query: { maxMB: 1 } });
  await putWithManifest(tree, 'listed');
}

beforeAll(async () => {
  await Promise.all([source, old].map((cluster) => fill(cluster.at('/data')).then(() => cluster.flushLog())));
});

describe('with TLS and tokens on both sides', () => {
  test('replays a flushed log, and no command prints a key or a token', async () => {
    const pair = [source.at('/data'), newFolder(target)] as const;
    const synced = await sync(...pair, ...files(), '--since', '1h', '--verbose');
    expect(synced.summary.logBytesRead).toBeGreaterThan(0);
    await expectSameTree(...pair);
    const others = await Promise.all(
      [
        ['verify', ...pair, '--data'],
        ['repair', ...pair],
        ['status', ...pair],
        ['tail', pair[0], '--json'],
      ].map((line) => weedsync([...line, ...files(), '--verbose'])),
    );
    expect(others.map(({ code }) => code)).toEqual([0, 0, 0, 0]);
    for (const outcome of [synced, ...others]) expectNoSecrets(outcome, secrets);
  });

  test('reads chunks whose ids have a suffix, and takes relative paths from the security file', async () => {
    const from = newFolder(source);
    // As under `filer.sync`, the certificates are in the side's file and the signing keys in the configuration folder.
    const flags = { securityFile: east.fileWithout('jwt'), configFolder: source.folder, inheritKeys: true };
    const transport = openSide('source', parseEndpoint(`${from}`), flags).openTransport();
    const { fileId, location, auth } = await source.filer.grpc.call('AssignVolume', { count: 3 });
    const chunk = pb.FileChunk.create({ fileId: `${fileId}_2`, size: 6 });
    const place = { fileId: chunk.fileId, server: location!.url, filer: parseEndpoint(`${from}`).filers[0]! };
    await transport.upload({
      ...place,
      pieces: [Buffer.from('suffix')],
      gzipped: false,
      md5: '',
      fsync: false,
      assignedToken: auth,
    });
    const pieces: Buffer[] = [];
    await transport.download({
      ...place,
      expectedBytes: 6,
      offset: 0,
      readDeleted: false,
      onStart() {},
      onData: (piece) => pieces.push(piece),
    });
    transport.close();
    expect(String(Buffer.concat(pieces))).toBe('suffix');

    await from.create('file', { chunks: [chunk] });
    const to = newFolder(target);
    const relative = { 'grpc.ca': 'ca.crt', 'grpc.client.key': './client.key', 'https.client.cert': 'client.crt' };
    await sync(from, to, ...files(east.file(relative), west.file(relative)));
    expect(await to.text('file')).toBe('suffix');
  });

  test('a side with no flag takes the file where weed looks, under the WEED_ variables', async () => {
    const HOME = tempFolder();
    mkdirSync(join(HOME, '.seaweedfs'));
    writeFileSync(
      join(HOME, '.seaweedfs/security.toml'),
      toToml({ ...east.settings, 'jwt.signing.read.key': 'stale' }),
    );
    const env = { HOME, WEED_JWT_SIGNING_READ_KEY: String(east.settings['jwt.signing.read.key']) };
    const pair = [source.at('/data'), newFolder(target)] as const;
    // The comparison reads the target's chunks, which the source's variable would spoil.
    for (const command of [['sync'], ['verify', '--data']]) {
      const outcome = await weedsync([...command, ...pair, '--target-security', target.securityFile], { env });
      expect(outcome).toMatchObject({ code: 0 });
    }
    await expectSameTree(...pair);
  });

  test('a follower takes up renewed certificates, and outlives the tokens of its assignments', async () => {
    const [from, to] = [newFolder(source), newFolder(target)];
    const folder = tempFolder();
    const settings = (protocol: string) => ({
      [`${protocol}.client.cert`]: join(folder, `${protocol}.crt`),
      [`${protocol}.client.key`]: join(folder, `${protocol}.key`),
    });
    const install = (protocol: string, { cert, key }: Identity) => {
      copyFileSync(cert, join(folder, `${protocol}.crt`));
      copyFileSync(key, join(folder, `${protocol}.key`));
    };
    for (const protocol of ['grpc', 'https']) install(protocol, west.authority.issue('first'));
    await from.put('first', 'first');
    // With no write key, an expired token can be renewed only by a new assignment.
    const targetFile = west.file({ ...settings('grpc'), ...settings('https'), 'jwt.signing.key': undefined });
    await using follower = follow(from, to, ...files(undefined, targetFile), '--verbose');
    await follower.waitForSameTree(from, to);
    const expiredAt = Date.now() + TOKEN_SECONDS * 1000;
    await waitFor('the tokens to expire', () => Date.now() > expiredAt);
    await from.put('late', 'late');
    await follower.waitForSameTree(from, to);

    for (const [protocol, server] of [
      ['https', target.volume],
      ['grpc', target.filer],
    ] as const) {
      install(protocol, stranger);
      let attempt = 0;
      await follower.waitFor(
        'the wrong certificate to be in use',
        async () => {
          if (follower.stderr.includes(`check ${protocol}.client.cert`)) return true;
          server.relay.cut();
          await from.put(`${protocol}-${attempt++}`, 'more');
          return false;
        },
        { intervalMs: 400 },
      );
      install(protocol, west.authority.issue('renewed'));
      await follower.waitForSameTree(from, to);
    }
    expectNoSecrets(await follower.stop(), secrets);
  });
});

describe('through the filers', () => {
  // The volume servers refuse these certificates, so nothing can go round the filers.
  const newest = { cluster: source, site: east };
  const oldest = { cluster: old, site: north };
  test.each([
    ['from the newest server to the oldest', newest, oldest],
    ['from the oldest server to the newest', oldest, newest],
  ])('copies log, manifests and data %s', async (_, from, to) => {
    const pair = [from.cluster.at('/data'), newFolder(to.cluster)] as const;
    const flags = [...files(from.site.file(from.site.filerOnly), to.site.file(to.site.filerOnly)), '--verbose'];
    const direct = await weedsync(['sync', ...pair, ...flags, '--target-proxy']);
    expect(direct.stderr).toMatch(/error: .*source volume server .*client certificate/);
    const proxied = await sync(
      pair[0],
      pair[1].at('proxied'),
      ...flags,
      '--source-proxy',
      '--target-proxy',
      '--since',
      '1h',
    );
    await expectSameTree(pair[0], pair[1].at('proxied'));
    expect(proxied.summary.logBytesRead).toBeGreaterThan(0);
    expectNoSecrets(proxied, secrets);
  });

  test('a volume server that cannot be reached brings up the flag', async () => {
    source.volume.relay.refuse();
    const outcome = await weedsync(['sync', source.at('/data'), newFolder(target), ...files(), '--retry-for', '1s']);
    source.volume.relay.restore();
    expect(outcome.code).toBe(1);
    expect(outcome.stderr).toMatch(/error: .*source volume server .*use --source-proxy/);
  });
});

describe.concurrent('an error names the side and what it lacks', () => {
  const wrongKey = 'a-key-that-no-server-has';
  const strange = (protocol: string) => ({
    [`${protocol}.client.cert`]: stranger.cert,
    [`${protocol}.client.key`]: stranger.key,
  });
  const cases: [string, () => string[], RegExp, number?][] = [
    [
      'no settings',
      () => ['--target-security', target.securityFile],
      /source filer .*speaks TLS; give --source-security .*grpc\.ca/,
      2,
    ],
    [
      "the other side's CA",
      () => files(undefined, source.securityFile),
      /target filer .*not trusted.*check grpc\.ca/,
      2,
    ],
    [
      'an unknown gRPC certificate',
      () => files(east.file(strange('grpc'))),
      /source filer .*check grpc\.client\.cert/,
      2,
    ],
    [
      'no HTTPS',
      () => files(east.fileWithout('https')),
      /source volume server .*speaks HTTPS.*lacks https\.client\.enabled/,
    ],
    [
      'the wrong HTTPS CA',
      () => files(undefined, west.file({ 'https.client.ca': east.authority.cert })),
      /target volume server .*not trusted.*https\.client\.ca/,
    ],
    [
      'no read key',
      () => files(east.fileWithout('jwt')),
      /source volume server .*\(401\).*lacks jwt\.signing\.read\.key/,
    ],
    [
      'a wrong read key',
      () => files(east.file({ 'jwt.signing.read.key': wrongKey })),
      /source volume server .*refuses the read token.*jwt\.signing\.read\.key/,
    ],
    [
      'no filer key',
      () => [...files(undefined, west.fileWithout('jwt')), '--target-proxy'],
      /target filer .*\(401\).*lacks jwt\.filer_signing\.key/,
    ],
  ];
  test.each(cases)('%s', async (_, flags, message, code = 1) => {
    const to = newFolder(target);
    const outcome = await weedsync(['sync', source.at('/data/deep'), to, ...flags(), '--verbose']);
    expect(outcome.stderr).toMatch(message);
    expect(outcome.code).toBe(code);
    expect(await to.exists('text.txt')).toBe(false);
    expectNoSecrets(outcome, [...secrets, wrongKey]);
  });

  test.each([
    ['gRPC', () => west.file(), /target filer .*does not speak TLS/],
    ['HTTP', () => securityFile({ 'https.client.enabled': true }), /target volume server .*does not speak TLS/],
  ])('TLS against a plain %s port does not fall back', async (_, targetFile, message) => {
    const to = newFolder(plain);
    const outcome = await weedsync(['sync', source.at('/data/deep'), to, ...files(undefined, targetFile())]);
    expect(outcome.stderr).toMatch(message);
    expect(await to.exists('text.txt')).toBe(false);
  });
});
