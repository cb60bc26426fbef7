import { expect, test } from 'vitest';
import { freePort, weedsync } from '../../support/index.js';

const NONE = Object.fromEntries(
  ['HTTPS_PROXY', 'HTTP_PROXY', 'ALL_PROXY'].flatMap((name) => [name, name.toLowerCase()].map((each) => [each, ''])),
);

async function errorWith(variables: Record<string, string>): Promise<string> {
  const filer = `127.0.0.1:${await freePort()}`;
  const { code, stdout, stderr } = await weedsync(['sync', `${filer}/a`, `${filer}/b`, '-v'], {
    env: { ...NONE, ...variables },
  });
  expect(code).toBe(1);
  expect(stderr).toContain('connection refused');
  return stdout + stderr;
}

test.concurrent.for(['HTTPS_PROXY', 'https_proxy'])(
  'a filer out of reach brings word that %s is not used',
  async (name) => {
    const port = await freePort();
    const output = await errorWith({ [name]: `http://user:hunter2@127.0.0.1:${port}` });
    expect(output).toContain(`${name} is set, but weedsync does not use it`);
    expect(output).not.toMatch(new RegExp(`hunter2|:${port}`));
  },
);

test.concurrent('with no such variable, none is named', async () => {
  expect(await errorWith({})).not.toMatch(/_PROXY/i);
});
