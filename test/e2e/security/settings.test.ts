// Reading security.toml. No server is needed: all of it is checked before the first connection.
import { generateKeyPairSync } from 'node:crypto';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { UsageError } from '../../../src/support/errors.js';
import { parseEndpoint } from '../../../src/seaweed/endpoint.js';
import { openSide } from '../../../src/jobs/open-side.js';
import { SecuritySettings } from '../../../src/seaweed/security/settings.js';
import { grpcTlsOf, httpTlsOf } from '../../../src/seaweed/security/tls-settings.js';
import { findWeed, freePort, run, tempFolder, waitFor, weedsync } from '../../support/index.js';
import { Authority, pem } from '../../support/authority.js';
import { securityFile, type Settings } from './helpers.js';

const SECRET = 'not-for-any-output';
const authority = new Authority('site');
const [client, other] = [authority.issue('client'), authority.issue('other')];
const grpc = { 'grpc.ca': authority.cert, 'grpc.client.cert': client.cert, 'grpc.client.key': client.key };
const https = { 'https.client.enabled': true };
const lockedKey = securityFile(
  generateKeyPairSync('ed25519')
    .privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: SECRET })
    .toString(),
);
const open = (file: string) => openSide('target', parseEndpoint('127.0.0.1'), { securityFile: file });

describe('is refused, by the name of the setting', () => {
  test.each<[string, Settings | string, RegExp]>([
    ['a CA alone', { 'grpc.ca': authority.cert }, /grpc\.client\.cert in .* is not set, though grpc\.ca is/],
    ['no CA', { ...grpc, 'grpc.ca': '' }, /grpc\.ca in .* is not set/],
    ['no key', { ...grpc, 'grpc.client.key': undefined }, /grpc\.client\.key in .* is not set/],
    [
      'TLS for servers only',
      { 'grpc.filer.cert': client.cert },
      /grpc\.ca in .* is not set, though grpc\.filer\.cert is/,
    ],
    [
      'half a dedicated pair',
      { ...grpc, 'grpc.client.client_cert': other.cert },
      /grpc\.client\.client_key in .* is not set/,
    ],
    ['half an HTTPS pair', { ...https, 'https.client.cert': client.cert }, /https\.client\.key in .* is not set/],
    ['HTTPS never turned on', { 'https.client.ca': authority.cert }, /https\.client\.enabled in .* must be true/],
    [
      'HTTPS for servers only',
      { 'https.client.enabled': false, 'https.volume.key': client.key },
      /must be true, because https\.volume\.key/,
    ],
    [
      'a switch that is neither',
      { 'https.client.enabled': 'yes' },
      /https\.client\.enabled in .* must be true or false/,
    ],
    ['a missing PEM file', { ...grpc, 'grpc.ca': 'absent.crt' }, /grpc\.ca in .*absent\.crt: there is no such file/],
    ['a key for a CA', { ...https, 'https.client.ca': client.key }, /https\.client\.ca in .* holds no PEM certificate/],
    [
      'a certificate for a key',
      { ...grpc, 'grpc.client.key': client.cert },
      /grpc\.client\.key in .* holds no PEM key/,
    ],
    [
      "another's key",
      { ...grpc, 'grpc.client.key': other.key },
      /grpc\.client\.key in .* is not the key of grpc\.client\.cert/,
    ],
    ['a locked key', { ...grpc, 'grpc.client.key': lockedKey }, /grpc\.client\.key in .* needs a passphrase/],
    [
      'a key pasted for its path',
      { ...grpc, 'grpc.client.key': String(pem(client.key)) },
      /grpc\.client\.key in .* must name a PEM file/,
    ],
    ['a master key that is not hex', { 's3.sse.kek': SECRET }, /s3\.sse\.kek in .* must be 64 hex digits/],
    [
      'two master keys',
      { 's3.sse.kek': 'ab'.repeat(32), 's3.sse.key': SECRET },
      /s3\.sse\.kek in .* clashes with s3\.sse\.key/,
    ],
    ['a list for a key', `[jwt.signing]\nkey = ["${SECRET}"]`, /jwt\.signing\.key in .* must be text/],
    ['a key without quotes', `[jwt.signing]\nkey = ${SECRET}`, /\.toml, line 2, column \d+/],
    ['another kind of file', '[leveldb2]\nenabled = true', /is not a security\.toml/],
  ])('%s', (_, settings, message) => {
    const attempt = () => open(securityFile(settings));
    expect(attempt).toThrow(UsageError);
    expect(attempt).toThrow(new RegExp(`^target: .*${message.source}`));
    expect(attempt).not.toThrow(new RegExp(`${SECRET}|PRIVATE KEY`));
  });

  test.each([
    [['--target-security', 'absent.toml'], {}, /target: cannot read the security file absent\.toml/],
    [[], { WEED_GRPC_CA: authority.cert }, /source: WEED_GRPC_CLIENT_CERT is not set/],
  ])('with exit 2: %j %j', async (flags, variables, message) => {
    const nobody = `127.0.0.1:${await freePort()}`;
    const cwd = tempFolder();
    const outcome = await weedsync(['sync', `${nobody}/a`, `${nobody}/b`, ...flags], {
      cwd,
      env: { HOME: cwd, ...variables },
    });
    expect(outcome).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  });
});

describe('is taken', () => {
  test('the file that weed scaffolds, as plain text', async () => {
    const { settings, masterKey } = open(securityFile(await run(await findWeed(), ['scaffold', '-config=security'])));
    expect([grpcTlsOf(settings), httpTlsOf(settings, false), masterKey]).toEqual([undefined, undefined, undefined]);
  });

  test.each(['utf8', 'utf16le'] as const)('a file from Windows in %s, with names in any case', (encoding) => {
    const file = securityFile('');
    writeFileSync(file, '\uFEFF[JWT.Signing]\r\nKey = "clé"\r\n[s3.sse]\r\n"kek.passphrase" = 1234\r\n', encoding);
    const { settings } = open(file);
    expect([settings.text('jwt.signing.key'), settings.text('s3.sse.kek.passphrase')]).toEqual(['clé', '1234']);
  });

  test('a renewed certificate, but only once its key has followed', async () => {
    const renewing = authority.issue('renewing');
    const file = securityFile(
      { ...grpc, 'grpc.client.cert': 'renewing.crt', 'grpc.client.key': 'renewing.key' },
      authority.folder,
    );
    const tls = grpcTlsOf(SecuritySettings.named(file))!;
    const first = tls.context();
    copyFileSync(other.cert, renewing.cert);
    const checkDueAt = performance.now() + 1000;
    await waitFor('the next look at the files', () => performance.now() > checkDueAt);
    expect(tls.context()).toBe(first);
    copyFileSync(other.key, join(authority.folder, 'renewing.key'));
    await waitFor('the new certificate', () => tls.context() !== first);
  });
});
