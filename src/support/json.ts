// The JSON that weedsync stores. The value of a key that ends in `Ns` is nanoseconds, written as a string.

export function encodeJson(value: object): Buffer {
  return Buffer.from(JSON.stringify(value, bigintAsText));
}

/** A replacer for JSON.stringify, which has no form for a bigint. */
export function bigintAsText(_key: string, field: unknown): unknown {
  return typeof field === 'bigint' ? String(field) : field;
}

/** Undefined if the bytes are damaged. */
export function decodeJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(Buffer.from(bytes).toString(), (key, field: unknown) =>
      key.endsWith('Ns') ? BigInt(field as string) : field,
    );
  } catch {
    return undefined;
  }
}
