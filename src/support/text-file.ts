import { readFileSync } from 'node:fs';
import { messageOf, UsageError } from './errors.js';

const READ_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
};

/**
 * Reads a file that a person wrote, however their editor saved it: UTF-8 or UTF-16, with or without a byte-order mark.
 * Line ends become \n. `what` describes the file in the message of a UsageError.
 */
export function readTextFile(path: string, what: string): string {
  return decodeTextFile(readBinaryFile(path, what), path);
}

export function readBinaryFile(path: string, what: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    const code = (error as NodeJS.ErrnoException).code ?? '';
    throw new UsageError(`cannot read ${what} ${path}: ${READ_FAILURES[code] ?? messageOf(error)}`);
  }
}

export function decodeTextFile(bytes: Buffer, path: string): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    // A legacy code page cannot be told from another, and a wrong guess would change a key or a path.
    const [good = ''] = new TextDecoder(encoding).decode(bytes).split('\uFFFD');
    const line = good.split('\n').length;
    throw new UsageError(`${path}, line ${line}: this is not ${encoding.toUpperCase()} text; save the file as UTF-8`);
  }
  if (text.includes('\0')) throw new UsageError(`${path} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  // Tools that append to a file leave a DOS end mark, or a second byte-order mark at the start of a line.
  // eslint-disable-next-line no-control-regex
  return text.replace(/\r+\n|\r/g, '\n').replace(/^\uFEFF+|\x1a$/gm, '');
}

/** Without a byte-order mark, UTF-16 is recognised by the zero byte of a first character that is ASCII. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
