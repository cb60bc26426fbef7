// The rarer cases of --sse: what else gateways write, ways to reach a key service, and the other commands.
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:tls';
import { once } from 'node:events';
import { type AddressInfo, connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bucketIn, createKeys, expectConverted, SOURCE_MODES, useSites } from '../e2e/encryption/conversions.js';
import { keyFile, summaryOf, unresolvedIn } from '../e2e/encryption/helpers.js';
import { link } from '../e2e/entries/links.js';
import { Authority, pem } from '../support/authority.js';
import { securityFile } from '../e2e/security/helpers.js';
import { Bucket, ENCRYPTIONS, type Stored } from '../e2e/security/s3-objects.js';
import { follow, seededBytes, startVault, sync, weedsync } from '../support/index.js';

const MiB = 2 ** 20;
const vault = await startVault();
await createKeys(vault);

describe.for(['4.30', '4.48'])('on %s', (version) => {
  const { source, target, sse, file } = useSites(vault, { version }, { version });

  test.for(['s3', 'c', 'kms'] as const)(
    'what a gateway copies and joins in %s arrives right or not at all',
    async (mode) => {
      const from = await bucketIn(source, `made-${mode}`, SOURCE_MODES[mode]).create();
      const { s3, name } = from;
      const [small, large] = [seededBytes(5000, 1), seededBytes(9 * MiB + 5, 2)];
      const objects: Stored[] = [await (await from.startUpload('one-part', [small]))()];
      const odd = [seededBytes(9 * MiB + 3, 3), seededBytes(77, 4)];
      objects.push(await (await from.startUpload('odd-parts', odd))());
      for (const origin of ['plain', 'SSE-S3', 'SSE-KMS with a new key', 'SSE-C with a new key'] as const) {
        const { SSECustomerKey } = ENCRYPTIONS['SSE-C with a new key'];
        const opening = origin.startsWith('SSE-C') && {
          CopySourceSSECustomerAlgorithm: 'AES256',
          CopySourceSSECustomerKey: SSECustomerKey,
        };
        for (const bytes of [small, large]) {
          const Key = `${origin.replace(/\W/g, '')}-${bytes.length}`;
          await new Bucket(source, name, origin).put(Key, bytes);
          const copying = { CopySource: `${name}/${Key}`, ...opening };
          await s3.copyObject({ Bucket: name, Key: `${Key}-copy`, ...copying, ...ENCRYPTIONS[from.encryption] });
          const upload = { Bucket: name, Key: `${Key}-joined` };
          const { UploadId } = await s3.createMultipartUpload({ ...upload, ...ENCRYPTIONS[from.encryption] });
          objects.push({ Key, bytes }, { Key: `${Key}-copy`, bytes });
          // A gateway takes no part from objects of some modes.
          const part = await s3
            .uploadPartCopy({ ...from.reading(upload.Key), UploadId, PartNumber: 1, ...copying })
            .catch((error) => void expect(error.name).toBe('NotImplemented'));
          if (!part) continue;
          const MultipartUpload = { Parts: [{ PartNumber: 1, ETag: part.CopyPartResult!.ETag }] };
          await s3.completeMultipartUpload({ ...upload, UploadId, MultipartUpload });
          objects.push({ Key: upload.Key, bytes });
        }
      }
      const to = bucketIn(target, name, 'SSE-S3');
      const flags = [...sse('s3'), '--source-sse-c-key', join(vault.folder, 'new.key')];
      const unresolved = unresolvedIn(await summaryOf('sync', from.tree, to.tree, ...flags), from.tree);
      // These have the marks of SSE-C, and plain chunks.
      const mislabelled = mode === 'c' ? [small, large].map(({ length }) => `plain-${length}-joined`) : [];
      expect(Object.keys(unresolved).sort()).toEqual(mislabelled);
      await to.expectReadable(objects.filter(({ Key }) => !(Key in unresolved)));
    },
  );

  test('an object of more than 10,000 chunks is served, and is not copied again', async () => {
    const from = await bucketIn(source, 'many', 'plain').create();
    const bytes = seededBytes(3 * 10_050);
    const chunks = [];
    for (let start = 0; start < bytes.length; start += 150) {
      const offsets = Array.from({ length: 50 }, (_, index) => start + 3 * index);
      chunks.push(
        ...(await Promise.all(
          offsets.map((offset) => from.tree.uploadChunk(bytes.subarray(offset, offset + 3), { offset })),
        )),
      );
    }
    await from.tree.create('object', { chunks });
    const to = bucketIn(target, 'many', 'SSE-S3');
    await sync(from.tree, to.tree, ...sse('s3'));
    await to.expectReadable([{ Key: 'object', bytes }]);
    expect(await summaryOf('repair', from.tree, to.tree, ...sse('s3'))).toMatchObject({ exitCode: 0, written: 0 });
  });

  if (version !== '4.48') return;

  async function buckets(name: string) {
    const from = await bucketIn(source, name, 'SSE-KMS').create();
    const to = bucketIn(target, name, 'SSE-KMS with a new key');
    return { from, to, objects: [await from.put('object', seededBytes(100))], pair: [from.tree, to.tree] as const };
  }
  const through = (kms: string) => sse('kms:new-key', { 'source-kms': kms, 'target-kms': kms });

  test('an AppRole with the least policy works, and logs in again when its token has gone', async () => {
    const { from, to, objects, pair } = await buckets('approle');
    const policy = ['decrypt/shared-key', 'encrypt/new-key'].map(
      (path) => `path "transit/${path}" { capabilities = ["update"] }`,
    );
    await vault.ask('sys/policies/acl/convert', { policy: policy.join('\n') });
    await vault.ask('sys/auth/approle', { type: 'approle' });
    await vault.ask('auth/approle/role/weedsync', { token_policies: ['convert'] });
    const { role_id } = (await vault.ask('auth/approle/role/weedsync/role-id')).data;
    const { secret_id } = (await vault.ask('auth/approle/role/weedsync/secret-id', {})).data;
    const kms = vault.configurationFile({ type: 'vault', token: undefined, role_id, secret_id });

    await using follower = follow(...pair, ...through(kms));
    await follower.waitFor('the first object', () => to.tree.exists('object'));
    await vault.ask('sys/leases/revoke-prefix/auth/approle', {});
    objects.push(await from.put('later', seededBytes(200)));
    await follower.waitFor('the second object', () => to.tree.exists('later'));
    await expectConverted(from, to, objects);
    await new Bucket(source, from.name, 'SSE-KMS with a new key').put('forbidden', seededBytes(9));
    await follower.waitForOutput(/forbidden.*permission denied/);
  });

  test('a token that the service does not know ends the run, and is not shown', async () => {
    const { to, pair } = await buckets('token');
    const outcome = await weedsync(['sync', ...pair, ...through(vault.configurationFile({ token: 'hvs.mistyped' }))]);
    expect(outcome.stderr).toMatch(/error: .*check the token in the file of --source-kms/);
    expect([outcome.code, outcome.stderr.includes('mistyped'), await to.tree.exists('object')]).toEqual([
      1,
      false,
      false,
    ]);
  });

  test('over TLS, the service is checked against ca_cert, and is shown the client certificate', async () => {
    const { from, to, objects, pair } = await buckets('tls');
    const authority = new Authority('keys');
    const [own, client] = [authority.issue('service'), authority.issue('client')];
    const identity = { ca: pem(authority.cert), cert: pem(own.cert), key: pem(own.key), requestCert: true };
    const front = createServer(identity, (socket) => {
      const upstream = connect(vault.port, '127.0.0.1');
      for (const end of [socket, upstream]) end.on('error', () => {});
      socket.pipe(upstream).pipe(socket);
    });
    await once(front.listen(0, '127.0.0.1').unref(), 'listening');
    const address = `https://127.0.0.1:${(front.address() as AddressInfo).port}`;
    const settings = { address, client_cert: client.cert, client_key: client.key };

    const untrusted = await summaryOf('sync', ...pair, ...through(vault.configurationFile(settings)));
    expect(untrusted.error).toContain('ca_cert');
    await sync(...pair, ...through(vault.configurationFile({ ...settings, ca_cert: authority.cert })));
    await expectConverted(from, to, objects);
    front.close();
  });

  test('a copy under the wrong master key is made anew, and one that rekey has moved stays', async () => {
    const from = await bucketIn(source, 'rekeyed', 'plain').create();
    const objects = [await from.put('object', seededBytes(100)), await from.put('empty', Buffer.alloc(0))];
    const wrong = securityFile({ 's3.sse.key': 'another cluster' });
    for (const name of ['mended', 'moved']) {
      const to = bucketIn(target, name, 'SSE-S3');
      await sync(from.tree, to.tree, ...sse('s3', { 'target-security': wrong }));
      if (name === 'moved')
        await weedsync(['rekey', to.tree, '--old-security', wrong, '--new-security', target.securityFile]);
      const repaired = await summaryOf('repair', from.tree, to.tree, ...sse('s3'));
      expect(repaired).toMatchObject({ exitCode: 0, written: name === 'moved' ? 0 : 2 });
      await expectConverted(from, to, objects);
    }
  });

  test('copies whose KMS key was lost and made again are found by --data, and verify needs no key of the source', async () => {
    const from = await bucketIn(source, 'lost-key', 'SSE-C').create();
    const to = bucketIn(target, 'lost-key', 'SSE-KMS');
    const objects = [await from.put('object', seededBytes(100)), await from.put('empty', Buffer.alloc(0))];
    await vault.createKey('lost');
    await sync(from.tree, to.tree, ...sse('kms:lost'));
    await vault.ask('transit/keys/lost/config', { deletion_allowed: true });
    await vault.ask('transit/keys/lost', undefined, 'DELETE');
    await vault.createKey('lost');

    const keyless = sse('kms:lost', { 'source-sse-c-key': undefined, 'target-sse-c-key': undefined });
    expect(await summaryOf('verify', from.tree, to.tree, ...keyless)).toMatchObject({ exitCode: 0 });
    const repaired = await summaryOf('repair', from.tree, to.tree, '--data', ...sse('kms:lost'));
    expect(repaired).toMatchObject({ exitCode: 0, different: 2, written: 2 });
    await to.expectReadable(objects);
  });

  test("a repair with other flags says that the job's own are unchanged", async () => {
    const { pair } = await buckets('unadopted');
    await sync(...pair);
    const { code, stderr } = await weedsync(['repair', ...pair, ...sse('s3')]);
    expect([code, stderr]).toEqual([0, expect.stringContaining('the job still runs with --sse keep')]);
  });

  test('hard links share their converted data', async () => {
    const from = await bucketIn(source, 'linked', 'plain').create();
    const { bytes } = await from.put('one', seededBytes(100));
    await link(from.tree, 'one', 'two');
    const to = bucketIn(target, 'linked', 'SSE-S3');
    expect((await sync(from.tree, to.tree, ...sse('s3'))).summary.bytesCopied).toBe(100);
    await to.expectReadable(['one', 'two'].map((Key) => ({ Key, bytes })));
    expect((await summaryOf('verify', from.tree, to.tree, '--data', ...sse('s3'))).exitCode).toBe(0);
  });

  test('an encrypted replica is restored into another mode', async () => {
    const from = await bucketIn(source, 'replicated', 'SSE-C').create();
    const objects = await from.putEveryShape();
    const keys = keyFile({ admin: {}, acme: { paths: ['/'] } });
    const [host, to] = [source.at('/replica'), bucketIn(target, 'restored', 'SSE-S3')];
    await sync(from.tree, host, '--encrypt', keys);
    await sync(host, to.tree, '--decrypt', keys, ...sse('s3'));
    await expectConverted(from, to, objects);
    expect((await summaryOf('verify', host, to.tree, '--decrypt', keys, '--data', ...sse('s3'))).exitCode).toBe(0);
  });

  test('a job file names its keys beside itself, and a backup folder keeps converted versions', async () => {
    const from = await bucketIn(source, 'jobs', 'SSE-C').create();
    const to = bucketIn(target, 'jobs', 'SSE-C with a new key');
    const first = await from.put('object', seededBytes(100, 'first'));
    const settings = {
      source: `${from.tree}`,
      target: `${to.tree}`,
      sse: 'c',
      'sse-from': ['c', 'none'],
      'source-sse-c-key': ['old.key'],
      'target-sse-c-key': 'new.key',
      'backup-dir': '/kept',
    };
    const jobs = file('jobs.toml', '');
    writeFileSync(
      jobs,
      `[jobs.a]\n${Object.entries(settings)
        .map(([name, value]) => `${name} = ${JSON.stringify(value)}\n`)
        .join('')}`,
    );
    expect(await summaryOf('run', jobs)).toMatchObject({ exitCode: 0 });
    const before = await source.filer.grpc.nowNs();
    const second = await from.put('object', seededBytes(200, 'second'));
    expect(await summaryOf('run', jobs)).toMatchObject({ exitCode: 0 });
    await expectConverted(from, to, [second]);
    for (const command of ['verify', 'status']) expect((await summaryOf(command, jobs)).exitCode).toBe(0);

    const past = bucketIn(target, 'jobs-past', to.encryption);
    expect(await summaryOf('restore', to.tree, past.tree, '--backup-dir', '/kept', '--at', before)).toMatchObject({
      exitCode: 0,
    });
    await past.expectReadable([first]);
  });
});
