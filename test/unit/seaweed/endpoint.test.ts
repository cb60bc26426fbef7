import { describe, expect, test } from 'vitest';
import { UsageError } from '../../../src/support/errors.js';
import { formatEndpoint, parseEndpoint } from '../../../src/seaweed/endpoint.js';

describe('parseEndpoint', () => {
  test('splits filers, ports and path', () => {
    expect(parseEndpoint('one:8888,two:9000.7000/buckets/photos')).toEqual({
      filers: [
        { host: 'one', port: 8888, grpcPort: 18888 },
        { host: 'two', port: 9000, grpcPort: 7000 },
      ],
      path: '/buckets/photos',
    });
  });

  test.each([
    ['filer', 'filer:8888/'],
    ['10.0.0.1', '10.0.0.1:8888/'],
    ['http://filer:8888/data/', 'filer:8888/data'],
    ['HTTPS://one:1,http://two:2/', 'one:1,two:2/'],
    ['[::1]:8888/a', '[::1]:8888/a'],
    ['[::1]', '[::1]:8888/'],
    ['filer:8888.18888', 'filer:8888/'],
    ['filer:60000.50000', 'filer:60000.50000/'],
    [' one, two,/a', 'one:8888,two:8888/a'],
    ['filer//a/./b//', 'filer:8888/a/b'],
    ['filer/a:b,c d /é', 'filer:8888/a:b,c d /é'],
  ])('reads %j as %j', (text, canonical) => {
    expect(formatEndpoint(parseEndpoint(text))).toBe(canonical);
    expect(parseEndpoint(canonical)).toEqual(parseEndpoint(text));
  });

  test.each([
    ['', /names no filer/],
    ['/buckets', /names no filer/],
    ['filer:', /"" is not a port/],
    ['filer:0', /"0" is not a port/],
    ['filer:65536', /"65536" is not a port/],
    ['filer:88x8', /"88x8" is not a port/],
    ['filer:8888.x', /"x" is not a port/],
    ['filer:60000', /is no gRPC port; name it/],
    ['::1:8888', /IPv6 address in brackets/],
    ['my filer', /is not a filer's address/],
    ['filer/a/../b', /contains "\.\."/],
  ])('refuses %j and says why', (text, reason) => {
    expect(() => parseEndpoint(text)).toThrow(UsageError);
    expect(() => parseEndpoint(text)).toThrow(reason);
  });
});
