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
    ['HTTP://one:1,http://two:2/', 'one:1,two:2/'],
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

  test('keeps the wish for TLS', () => {
    expect(parseEndpoint('one:1,HTTPS://two:2/a')).toEqual({ ...parseEndpoint('one:1,two:2/a'), isHttps: true });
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
    ['filer:8888:/buckets', /write filer:8888\/buckets$/],
    ['[::1]:8888:/buckets', /write \[::1]:8888\/buckets$/],
    ['filer:/buckets', /write filer\/buckets$/],
    ['filer:buckets/photos', /write filer\/buckets\/photos$/],
    ['filer:8888:18888/a', /write filer:8888\.18888\/a$/],
    ['E:/buckets', /write E\/buckets \(a local folder cannot be a side\)/],
    ['E:\\buckets', /is a local folder/],
    ['./data', /is a local folder/],
    ['s3://photos/2026', /as in filer1:8888\/buckets\/photos\/2026$/],
    ['http://user:s3cret@filer/a', /^(?!.*s3cret).*takes no user or password/],
    ['my filer', /is not a filer's address/],
    ['filer/a/../b', /contains "\.\."/],
  ])('refuses %j and says why', (text, reason) => {
    expect(() => parseEndpoint(text)).toThrow(UsageError);
    expect(() => parseEndpoint(text)).toThrow(reason);
  });
});
