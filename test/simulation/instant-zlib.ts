type Zlib = typeof import('node:zlib');

/** For `vi.mock`. The thread pool runs in real time, which would let the same seed take different turns. */
export function instantZlib(zlib: Zlib) {
  const atOnce = (convert) => (bytes, options, done) =>
    void Promise.resolve()
      .then(() => convert(bytes, done && options))
      .then((result) => (done ?? options)(null, result), done ?? options);
  return { ...zlib, gunzip: atOnce(zlib.gunzipSync), gzip: atOnce(zlib.gzipSync) };
}
