// What may stand between weedsync and Vault: a standby, a proxy, an ingress.
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createSecureServer, type Server } from 'node:https';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeyService } from '../../../src/encryption/sse/key-service.js';
import { UsageError } from '../../../src/support/errors.js';
import { Authority, pem } from '../../support/authority.js';
import { freePort } from '../../support/ports.js';
import { seededBytes } from '../../support/random.js';

const KEY = seededBytes(32);
const WRAPPED = { keyId: 'key', ciphertext: 'vault:v1:x', context: {} };
const authority = new Authority('trusted');
const trusted = identityFrom(authority);

function identityFrom(issuer: Authority) {
  const { cert, key } = issuer.issue('vault');
  return { cert: pem(cert), key: pem(key) };
}

async function serve(listener: RequestListener, isSecure = false) {
  const server = isSecure ? createSecureServer(trusted, listener) : createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { server, origin: `http${isSecure ? 's' : ''}://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

function serviceAt({ origin }: { origin: string }): KeyService {
  const settings = { transitPath: 'transit', login: { token: 'token' }, timeoutMs: 20_000 };
  return new KeyService('target', { ...settings, address: new URL(origin), tls: { ca: pem(authority.cert) } });
}

const active: RequestListener = async (request, response) => {
  const isWhole = request.headers['x-vault-token'] === 'token' && (await text(request)).includes('vault:v1:');
  const isRight = isWhole && request.method === 'POST' && request.url === '/v1/transit/decrypt/key';
  response.writeHead(isRight ? 200 : 400, { connection: 'close' });
  response.end(JSON.stringify(isRight ? { data: { plaintext: KEY.toString('base64') } } : { errors: ['wrong'] }));
};

const answering =
  (status: number, body: string): RequestListener =>
  (_, response) =>
    response.writeHead(status).end(body);

const standbyOf =
  (origin: string, status = 307): RequestListener =>
  (request, response) =>
    response.writeHead(status, { location: origin + request.url }).end();

const failure = (fault: string, message: string | RegExp) => ({ fault, message: expect.stringMatching(message) });

test.for([301, 302, 307, 308])("a standby's %i is followed, with the same request", async (status) => {
  const standby = await serve(standbyOf((await serve(active, true)).origin, status));
  expect(await serviceAt(standby).unwrap(WRAPPED)).toEqual(KEY);
});

test('a redirect never leads from TLS to plain HTTP', async () => {
  const plain = vi.fn(active);
  const standby = await serve(standbyOf((await serve(plain)).origin), true);
  await expect(serviceAt(standby).unwrap(WRAPPED)).rejects.toMatchObject(failure('failed', 'without TLS'));
  expect(plain).not.toHaveBeenCalled();
});

test('redirects in a circle end, and are retried', async () => {
  const standby = await serve(standbyOf(''));
  await expect(serviceAt(standby).unwrap(WRAPPED)).rejects.toMatchObject(failure('failed', 'more than 3 redirects'));
});

test.for([
  [404, '404 page not found'],
  [403, '<html>Forbidden</html>'],
  [400, '{"message":"Bad request"}'],
  [200, '<html>Please log in</html>'],
] as const)("a proxy's own %i is retried, and says nothing of the key", async ([status, body]) => {
  const service = serviceAt(await serve(answering(status, body)));
  await expect(service.unwrap(WRAPPED)).rejects.toMatchObject(failure('failed', "not Vault's"));
  await expect(service.wrap(KEY, 'key', {})).rejects.toMatchObject(failure('failed', "not Vault's"));
});

test("Vault's own refusal is final", async () => {
  const service = serviceAt(await serve(answering(404, '{"errors":[]}')));
  await expect(service.unwrap(WRAPPED)).rejects.toMatchObject({ kind: 'key' });
  await expect(service.wrap(KEY, 'key', {})).rejects.toBeInstanceOf(UsageError);
});

test('a wrong certificate is final only until Vault has answered', async () => {
  const vault = await serve(active, true);
  const [known, fresh] = [serviceAt(vault), serviceAt(vault)];
  await known.unwrap(WRAPPED);
  (vault.server as Server).setSecureContext(identityFrom(new Authority('ingress')));

  const another = { ...WRAPPED, ciphertext: 'vault:v1:y' };
  await expect(known.unwrap(another)).rejects.toMatchObject(failure('unreachable', 'certificate'));
  await expect(fresh.unwrap(another)).rejects.toMatchObject(failure('denied', 'ca_cert'));
});

test('an answer that never ends is cut off', async () => {
  const endless = await serve((_, response) => {
    const more = () => response.write(Buffer.alloc(2 ** 16));
    response.on('drain', more);
    more();
  });
  await expect(serviceAt(endless).unwrap(WRAPPED)).rejects.toMatchObject(failure('failed', 'longer than 1 MiB'));
});

test('a failed connection says that HTTPS_PROXY is not used', async () => {
  const origin = `http://127.0.0.1:${await freePort()}`;
  vi.stubEnv('HTTPS_PROXY', origin);
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(serviceAt({ origin }).unwrap(WRAPPED)).rejects.toMatchObject(
    failure('unreachable', /ECONNREFUSED.*HTTPS_PROXY is set/),
  );
});
