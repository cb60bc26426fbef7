// Real nginx and Traefik, set up in ways that are usual for a web site and wrong for chunks.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { syncEnding } from '../e2e/faults/helpers.js';
import {
  expectSameTree,
  findWeed,
  follow,
  replaced,
  ReverseProxy,
  run,
  seededBytes,
  sync,
  tempFolder,
  usePair,
  Weedsync,
  weedsync,
} from '../support/index.js';
import { GRPC_OFFSET } from '../support/ports.js';

const pair = usePair();
const PASS = 'proxy_pass http://filer_http;';
const nginx = (cluster, edit) => ReverseProxy.start('nginx', cluster.filer, { edit });
const dropQuery = (text) => replaced(text, PASS, 'proxy_pass http://filer_http$uri;');

/** Files as `weed filer.copy` writes them, with no MD5. */
async function copiedFolders() {
  const { source, target } = pair.folders();
  const folder = tempFolder('files');
  const files = [100, 600, 600, 600, 50_000].map((size, index) => {
    writeFileSync(join(folder, `${index}.bin`), seededBytes(size, index));
    return join(folder, `${index}.bin`);
  });
  await run(await findWeed(), ['filer.copy', ...files, `http://${pair.source.filer.address}${source.root}/`]);
  expect(await source.names()).toHaveLength(files.length);
  return { source, target };
}

test("a source's proxy that drops the query fails the run, and no file gets the filer's page", async () => {
  const { source, target } = await copiedFolders();
  await using proxy = await nginx(pair.source, dropQuery);

  const { stderr } = await syncEnding(1, proxy.to(source), target, ...proxy.flags('source'), '--retry-for', '1s');

  expect(stderr).toMatch(/a proxy must pass on the request's query/);
  expect(await target.names()).toEqual([]);
});

test("a target's proxy that drops the query is refused before anything is written", async () => {
  const { source, target } = await copiedFolders();
  await using proxy = await nginx(pair.target, dropQuery);

  const { stderr } = await syncEnding(2, source, proxy.to(target), ...proxy.flags('target'));

  expect(stderr).toMatch(/a proxy must pass on each request's query/);
  expect(await target.exists('')).toBe(false);
});

test("a cache that ignores the query never gives one file another's bytes", async () => {
  const { source, target } = pair.folders();
  for (let index = 0; index < 10; index++) await source.put(`${index}`, seededBytes(600, index));
  const cache = 'proxy_cache chunks; proxy_cache_key $uri; proxy_cache_valid 200 1h; proxy_cache_lock on;';
  const edit = (text) =>
    `proxy_cache_path ${tempFolder('cache')} keys_zone=chunks:1m;\n${replaced(text, 'proxy_buffering off;', cache)}`;
  await using proxy = await nginx(pair.source, edit);

  const { stderr } = await syncEnding(1, proxy.to(source), target, ...proxy.flags('source'), '--retry-for', '1s');

  expect(stderr).toMatch(/a proxy must not cache these answers/);
  for (const name of await target.names()) expect(await target.get(name)).toEqual(await source.get(name));
});

test('files and the log are read through an nginx that gzips every answer', async () => {
  const { source, target } = await copiedFolders();
  await pair.source.flushLog();
  const gzip = `${PASS} gzip on; gzip_types *; gzip_min_length 1;`;
  await using proxy = await nginx(pair.source, (text) => replaced(text, PASS, gzip));

  await sync(proxy.to(source), target, ...proxy.flags('source'), '--since', '0');

  await expectSameTree(source, target);
  expect((await weedsync(['verify', proxy.to(source), target, ...proxy.flags('source'), '--data'])).code).toBe(0);
});

test("nginx's default limit refuses a large file, and the rest is copied", async () => {
  const { source, target } = pair.folders();
  await source.putAll({ small: 'a', large: seededBytes(6_000_000) });
  await using proxy = await nginx(pair.target, (text) => replaced(text, 'client_max_body_size 0;', ''));

  const { summary } = await syncEnding(3, source, proxy.to(target), ...proxy.flags('target'));

  const reason = expect.stringMatching(/413.*client_max_body_size/);
  expect(summary.unresolved).toMatchObject([{ path: source.path('large'), kind: 'refused', reason }]);
  expect(await target.names()).toEqual(['small']);
});

test("Traefik's own 404 is waited out, and --keep-deleted gives no file up", async () => {
  const { source, target } = pair.folders();
  await source.putAll({ stays: 'a', deleted: 'b' });
  await source.remove('deleted');
  const noRoute = (text) => replaced(text, /rule: Host\(`localhost`\)\n/, 'rule: Host(`localhost`) && Path(`/none`)\n');
  await using proxy = await ReverseProxy.start('traefik', pair.source.filer, { edit: noRoute });

  const flags = [...proxy.flags('source'), '--keep-deleted', '--since', '0'];
  await using job = new Weedsync(['sync', proxy.to(source), target, ...flags]);
  await job.waitForOutput(/answered 404.*no volume server said so/);
  proxy.configure((text) => text);

  expect((await job.exited()).code).toBe(0);
  expect([await target.text('stays'), await target.text('deleted')]).toEqual(['a', 'b']);
});

test('a follower does again what it sent while Traefik led its open connections to the source', async () => {
  const { source, target } = pair.folders();
  await source.put('before', 'a');
  await using proxy = await ReverseProxy.start('traefik', pair.target.filer);
  await using follower = follow(source, proxy.to(target), ...proxy.flags('target'));
  await follower.waitForSameTree(source, target);

  const [from, to] = [pair.target.filer.port, pair.source.filer.port];
  proxy.configure((text) =>
    [0, GRPC_OFFSET].reduce((each, offset) => replaced(each, `:${from + offset}'`, `:${to + offset}'`), text),
  );
  let written = 0;
  await follower.waitFor('the follower to notice', async () => {
    await source.put(`file ${written++}`, seededBytes(5000, written));
    return /may have gone there/.test(follower.stderr);
  });
  proxy.configure();

  await follower.waitForSameTree(source, target);
  expect((await follower.stop()).code).toBe(0);
  expect((await weedsync(['verify', source, target, '--data'])).code).toBe(0);
});
