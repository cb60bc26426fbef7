// Stands in for the OpenBao transit engine that two clusters share. The `local` provider of `weed` cannot serve:
// each process makes up its own keys.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

/** Gives the text of an S3 configuration file that names it. It ends with the test process. */
export async function startKeyService(): Promise<string> {
  const held = new Map<string, Record<string, string>>();
  const server = createServer(async (request, response) => {
    const asked = (request.method === 'GET' ? {} : await json(request)) as Record<string, string>;
    let data: object | undefined = { type: 'aes256-gcm96' };
    if (request.url!.includes('/encrypt/')) {
      const ciphertext = `vault:v1:${randomUUID()}`;
      held.set(ciphertext, asked);
      data = { ciphertext };
    } else if (request.url!.includes('/decrypt/')) {
      const found = held.get(asked.ciphertext!);
      data = found?.context === asked.context ? found : undefined;
    }
    response.writeHead(data ? 200 : 400, { 'content-type': 'application/json' }).end(JSON.stringify({ data }));
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const address = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const providers = { shared: { type: 'openbao', address, token: 'test-token' } };
  return JSON.stringify({ kms: { default_provider: 'shared', providers } });
}
