import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readCustomerKey } from '../../../src/cli/arguments/customer-key.js';
import { readKmsFile } from '../../../src/cli/arguments/kms-file.js';
import { sseOptions } from '../../../src/cli/arguments/sse-options.js';
import { parseSseChoice, parseSseModes } from '../../../src/cli/arguments/sse-values.js';
import { UsageError } from '../../../src/support/errors.js';
import { tempFolder } from '../../support/cleanup.js';
import { seededBytes } from '../../support/random.js';

const folder = tempFolder();
const KEY = seededBytes(32);
const TYPED_KEY = 'thirty-two characters, as typed!';
const TOKEN = 'hvs.a-secret-token';

function fileOf(content: string | Buffer): string {
  const path = join(folder, randomUUID());
  writeFileSync(path, content);
  return path;
}

function refusalOf(read: () => unknown): string {
  try {
    read();
  } catch (error) {
    expect(error).toBeInstanceOf(UsageError);
    return error.message;
  }
  throw new Error('it was accepted');
}

describe('a customer key', () => {
  test.for([
    ['raw', KEY, KEY],
    ['in base64', `${KEY.toString('base64')}\n`, KEY],
    ['from PowerShell', Buffer.from(`\uFEFF${KEY.toString('base64')}\r\n`, 'utf16le'), KEY],
    ['in hex', `${KEY.toString('hex')}\r\n`, KEY],
    ['as text with a line break', `${TYPED_KEY}\r\n`, Buffer.from(TYPED_KEY)],
  ] as const)('is read %s', ([, content, key]) => {
    expect(readCustomerKey(fileOf(content)).bytes).toEqual(key);
  });

  test.for([
    ['empty', '', 'has 0 bytes'],
    ['of 128 bits', KEY.subarray(16).toString('base64'), 'is no SSE-C key'],
    ['raw with a byte too many', Buffer.concat([KEY, Buffer.from('\n')]), 'has 33 bytes'],
    ['a character short', `${TYPED_KEY.slice(1)}\n`, 'only with its line break'],
  ] as const)('that is %s is refused', ([, content, message]) => {
    expect(refusalOf(() => readCustomerKey(fileOf(content)))).toContain(message);
  });

  test('in the place of its file is not shown', () => {
    expect(refusalOf(() => readCustomerKey(KEY.toString('base64')))).toMatch(/^this looks like a key/);
  });
});

describe("a gateway's configuration", () => {
  const provider = { type: 'vault', address: 'https://keys.invalid:8200', token: TOKEN };
  const textOf = (changes: object, others = {}) =>
    JSON.stringify({ identities: [], kms: { providers: { a: { ...provider, ...changes }, ...others } } }, undefined, 2);

  test('gives its only provider, with variables filled in', () => {
    const text = `\uFEFF${textOf({ token: '${TOKEN}', transit_path: '/wrap/' }).replaceAll('\n', '\r\n')}`;
    expect(readKmsFile(fileOf(text), { TOKEN: `${TOKEN}\n` })).toMatchObject({
      login: { token: TOKEN },
      transitPath: 'wrap',
      tls: { rejectUnauthorized: true },
    });
  });

  test.for([
    ['{"identities": []}', '"kms" is missing'],
    [textOf({}).replace(`"${TOKEN}"`, TOKEN), 'this is not JSON'],
    [textOf({}, { b: provider }), '"default_provider" must name one of the providers: a, b'],
    [textOf({ type: 'aws' }), 'its type is aws, and weedsync can ask only openbao and vault'],
    [textOf({ address: 'keys.invalid:8200' }), 'address must be a URL'],
    [textOf({ token: undefined, role_id: TOKEN }), 'a role_id and a secret_id'],
    [textOf({ token: '${UNSET}' }), 'the variable UNSET is unset'],
    [textOf({ ca_cert: 'missing.pem' }), 'ca_cert: cannot read'],
  ])('is refused with the cause, and without its token: %#', ([text, message]) => {
    const refusal = refusalOf(() => readKmsFile(fileOf(text), {}));
    expect(refusal).toContain(message);
    expect(refusal).not.toContain('secret-token');
  });
});

describe('the flags', () => {
  test('take modes in any case and order', () => {
    expect([parseSseChoice('S3'), parseSseChoice('KMS:My-Key'), parseSseModes('c, None')]).toEqual([
      's3',
      'kms:My-Key',
      ['none', 'c'],
    ]);
  });

  test.for([
    [() => parseSseChoice('AES256'), 'this one is called s3'],
    [() => parseSseChoice('kms'), 'write kms:KEY-ID'],
    [() => parseSseChoice('kms:../other'), 'write kms:KEY-ID'],
    [() => parseSseModes('none,sse-c'), 'this one is called c'],
    [() => sseOptions({ 'target-sse-c-key': 'a.key' }), '--target-sse-c-key needs --sse'],
    [() => sseOptions({ sse: 'c' }), 'needs --target-sse-c-key'],
    [() => sseOptions({ sse: 'kms:a' }), 'needs --target-kms'],
    [() => sseOptions({ sse: 's3', encrypt: 'keys.toml' }), 'does not go with --encrypt'],
  ] as const)('refuse what cannot be meant: %#', ([read, message]) => {
    expect(refusalOf(read)).toContain(message);
  });
});
