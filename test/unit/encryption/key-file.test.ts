import { expect, test } from 'vitest';
import { readKeyFile } from '../../../src/cli/arguments/key-file.js';
import { WrappingKey } from '../../../src/encryption/replica/keyring.js';
import { UsageError } from '../../../src/support/errors.js';
import { secretOf } from '../../e2e/encryption/helpers.js';
import { securityFile } from '../../e2e/security/helpers.js';

const [ADMIN, ACME, BETA] = ['admin', 'acme', 'beta'].map(secretOf);
const API_KEY = 'sk_Zq3vN8pLw2XyR5tB7mKd9HfC4jGs6AeU';
const admin = `[admin]\nkey = "${ADMIN}"\n`;
const tenant = (name: string, key: string, ...paths: string[]) =>
  `[tenants.${name}]\nkey = "${key}"\npaths = ${JSON.stringify(paths)}\n`;
const acme = tenant('acme', ACME, '/buckets/acme');

test.each([
  ['a short key', `[admin]\nkey = "${ADMIN.slice(0, 40)}"\n${acme}`, 'admin: key: it is too short, with 40 of 64 hex'],
  ['a password', `${admin}${tenant('acme', 'hunter2!', '/')}`, 'too short, with 8 of 32 characters'],
  ['a short old key', `${admin}old-keys = ["ab"]\n${acme}`, 'admin: old-keys: it is too short'],
  ['an unset variable', `[admin]\nkey = "\${NOT_SET}"\n${acme}`, 'the variable NOT_SET is unset'],
  ['two tenants on one path', admin + acme + tenant('beta', BETA, '/buckets//acme/'), 'acme has /buckets/acme too'],
  ['two holders of one key', admin + tenant('acme', ADMIN, '/'), 'the admin has the same key'],
  ['a bucket by its name', admin + tenant('acme', ACME, 'acme'), 'a full path on the source'],
  ['a pattern', admin + tenant('acme', ACME, '/buckets/*'), 'with no pattern'],
  ['a key without quotes', `[admin]\nkey = ${ADMIN}\n`, 'line 2'],
  ['a key alone', ADMIN, 'line 1'],
  ['a key as a name', `[admin]\n${ADMIN} = "x"\n`, 'unknown name "…"'],
  ['a key as a tenant', `[tenants]\n${ACME} = "x"\n`, 'this must be a table'],
  ['a misspelt table', `${admin}[tenant.acme]\n`, 'unknown name "tenant": it takes admin, tenants'],
  ['no admin', acme, "needs the admin's key"],
  ['no tenant', admin, 'needs a tenant'],
  ['a tenant without paths', admin + tenant('acme', ACME), 'tenants.acme: encrypting needs its paths'],
])('%s is refused with its cause, and no key is shown', (_, text, cause) => {
  const read = () => readKeyFile(securityFile(text), 'encrypt', {});
  expect(read).toThrow(UsageError);
  expect(read).toThrow(cause);
  for (const secret of [ADMIN, ACME, BETA, 'hunter2!']) expect(read).not.toThrow(secret.slice(0, 8));
});

test('a key in the place of the file is not shown', () => {
  expect(() => readKeyFile(ADMIN, 'open')).toThrow(/^this looks like a key/);
});

test('Windows line endings change no key, in the file or in a variable', () => {
  const text = `\uFEFF[admin]\nkey = "\${KEY}"\n${tenant('acme', API_KEY, '/')}`.replaceAll('\n', '\r\n');
  const keyring = readKeyFile(securityFile(text), 'encrypt', { KEY: `${ADMIN}\r\n` });
  expect(keyring.admin!.key!.id).toEqual(new WrappingKey(ADMIN, 'admin').id);
  expect(keyring.tenantAt('/any')!.key!.id).toEqual(new WrappingKey(API_KEY, 'user').id);
});

test('the longest path wins, by whole names', () => {
  const keyring = readKeyFile(securityFile(admin + acme + tenant('beta', BETA, '/buckets/acme/beta')), 'encrypt');
  const paths = ['/buckets/acme', '/buckets/acme/beta/x', '/buckets/acme/betamax', '/buckets/acme2', '/'];
  expect(paths.map((path) => keyring.tenantAt(path)?.name)).toEqual(['acme', 'beta', 'acme', undefined, undefined]);
  expect([keyring.mayOwn('acme', '/buckets/acme/beta/x'), keyring.mayOwn('acme', '/other')]).toEqual([false, false]);
});
