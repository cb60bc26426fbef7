import { skipDelimited, type Reader } from '../seaweed/wire.js';

const LONGEST_REMEMBERED_BYTES = 256;

/** Reads a text field that often repeats its last value. Comparing bytes costs far less than creating a string. */
export class RecentText {
  #text = '';
  readonly #bytes = new Uint8Array(LONGEST_REMEMBERED_BYTES);
  #length = 0;

  read(reader: Reader): string {
    const start = skipDelimited(reader);
    const length = reader.pos - start;
    const bytes = reader.buf as Buffer;
    if (length > LONGEST_REMEMBERED_BYTES) return bytes.toString('utf8', start, reader.pos);
    const known = this.#bytes;
    let index = 0;
    while (index < length && known[index] === bytes[start + index]) index++;
    if (index === length && length === this.#length) return this.#text;
    for (; index < length; index++) known[index] = bytes[start + index] as number;
    this.#length = length;
    return (this.#text = bytes.toString(undefined, start, reader.pos));
  }
}
