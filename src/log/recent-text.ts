import { passOver, type Reader } from '../seaweed/wire.js';

/** Reads a text field that is often what it was last time. Comparing costs far less than making a string. */
export class RecentText {
  #text = '';

  read(reader: Reader): string {
    const start = passOver(reader);
    const bytes = reader.buf as Buffer;
    if (!this.#isSame(bytes, start, reader.pos - start)) this.#text = bytes.toString('utf8', start, reader.pos);
    return this.#text;
  }

  /** Only ever true for ASCII, where a byte is a character. */
  #isSame(bytes: Buffer, start: number, length: number): boolean {
    const text = this.#text;
    if (length !== text.length) return false;
    // Neighbouring paths differ at their ends.
    for (let index = length - 1; index >= 0; index--) {
      const byte = bytes[start + index] as number;
      if (byte > 127 || byte !== text.charCodeAt(index)) return false;
    }
    return true;
  }
}
