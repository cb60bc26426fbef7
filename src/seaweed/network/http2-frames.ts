// As much of HTTP/2 (RFC 9113), of its header coding (RFC 7541) and of gRPC's framing as a GrpcSession needs. No I/O.
import { KiB, MiB } from '../../support/bytes.js';

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7, windowUpdate: 8 } as const;
export const FLAG = { endStream: 1, ack: 1, endHeaders: 4 } as const;
export const SETTING = { headerTable: 1, push: 2, mostStreams: 3, window: 4 } as const;

const FRAME_HEADER_BYTES = 9;
/** The default, which we never raise. */
const LARGEST_PAYLOAD_BYTES = 16 * KiB;
const LARGEST_MESSAGE_BYTES = 1024 * MiB;
/** `grpc-status` with its length, plain and in Huffman code. */
const STATUS_NAMES = [Buffer.from('\x0bgrpc-status'), Buffer.from('889acac8b21234da8f', 'hex')];

export function frame(type: number, flags: number, id: number, payload: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  bytes.set(payload, writeFrameHeader(bytes, 0, payload.length, type, flags, id));
  return bytes;
}

export function numbers(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value, 4 * index));
  return bytes;
}

export function settings(...pairs: [setting: number, value: number][]): Buffer {
  return frame(FRAME.settings, 0, 0, Buffer.concat(pairs.map((pair) => numbers(...pair).subarray(2))));
}

export function requestHeaders(request: { authority: string; isSecure: boolean; path: string }): Buffer {
  const fields = {
    ':method': 'POST',
    ':scheme': request.isSecure ? 'https' : 'http',
    ':path': request.path,
    ':authority': request.authority,
    'content-type': 'application/grpc',
    te: 'trailers',
  };
  const literal = (text: string): number[] => {
    const bytes = Buffer.from(text);
    const more = bytes.length - 127;
    return [...(more < 0 ? [bytes.length] : [127, 128 | (more & 127), more >> 7]), ...bytes];
  };
  return Buffer.from(Object.entries(fields).flatMap(([name, value]) => [0, ...literal(name), ...literal(value)]));
}

/** One gRPC message in as many DATA frames as it takes. */
export function messageFrames(id: number, message: Buffer, isLast: boolean): Buffer {
  const total = MessageReader.HEADER_BYTES + message.length;
  const bytes = Buffer.allocUnsafe(total + FRAME_HEADER_BYTES * Math.ceil(total / LARGEST_PAYLOAD_BYTES));
  for (let done = 0, at = 0, taken = 0; done < total;) {
    const length = Math.min(LARGEST_PAYLOAD_BYTES, total - done);
    at = writeFrameHeader(bytes, at, length, FRAME.data, isLast && done + length === total ? FLAG.endStream : 0, id);
    if (done === 0) at = bytes.writeUInt32BE(message.length, bytes.writeUInt8(0, at));
    done += length;
    const copied = message.copy(bytes, at, taken, done - MessageReader.HEADER_BYTES);
    at += copied;
    taken += copied;
  }
  return bytes;
}

function writeFrameHeader(bytes: Buffer, at: number, length: number, type: number, flags: number, id: number): number {
  bytes.writeUInt32BE(length * 256 + type, at);
  bytes[at + 4] = flags;
  return bytes.writeUInt32BE(id, at + 5);
}

/** From a block of headers that was coded with no table. Undefined if it has none. Throws if the block is cut short. */
export function grpcStatusOf(block: Buffer): number | undefined {
  let at = 0;
  const integer = (mask: number): number => {
    let value = block.readUInt8(at++) & mask;
    for (let more = value === mask, scale = 1; more; scale *= 128) {
      const byte = block.readUInt8(at++);
      value += (byte & 127) * scale;
      more = byte > 127;
    }
    return value;
  };
  const literal = (): Buffer => {
    const start = at;
    const length = integer(127);
    at += length;
    if (!(at <= block.length)) throw new RangeError('a header runs past its block');
    return block.subarray(start, at);
  };
  while (at < block.length) {
    const first = block[at] as number;
    // A field of the fixed table, or the table's new size.
    if (first >= 128 || first >> 5 === 1) integer(first >= 128 ? 127 : 31);
    else {
      const name = integer(first >= 64 ? 63 : 15) === 0 ? literal() : undefined;
      const value = literal();
      if (!name || !STATUS_NAMES.some((known) => known.equals(name))) continue;
      const digits = value.toString('latin1', 1);
      return value[0] === digits.length && /^\d+$/.test(digits) ? Number(digits) : undefined;
    }
  }
  return undefined;
}

type FrameListener = (type: number, flags: number, id: number, bytes: Buffer, start: number, end: number) => void;

/** Cuts a connection's bytes into frames, which it gives in copies that may be kept. */
export class FrameReader {
  #partial: Buffer | undefined;

  constructor(private readonly onFrame: FrameListener) {}

  push(piece: Buffer): void {
    // In parts, so that an entry which is kept does not keep all that the socket read with it.
    for (let at = 0; at < piece.length; at += 2 * LARGEST_PAYLOAD_BYTES) {
      const part = piece.subarray(at, at + 2 * LARGEST_PAYLOAD_BYTES);
      this.#cut(Buffer.concat(this.#partial ? [this.#partial, part] : [part]));
    }
  }

  #cut(bytes: Buffer): void {
    let at = 0;
    while (at + FRAME_HEADER_BYTES <= bytes.length) {
      const lengthAndType = bytes.readUInt32BE(at);
      if (lengthAndType >>> 8 > LARGEST_PAYLOAD_BYTES) throw new RangeError('a frame is too long');
      const start = at + FRAME_HEADER_BYTES;
      const end = start + (lengthAndType >>> 8);
      if (end > bytes.length) break;
      const id = bytes.readInt32BE(at + 5) & 0x7fffffff;
      this.onFrame(lengthAndType & 255, bytes[at + 4] as number, id, bytes, start, end);
      at = end;
    }
    this.#partial = at < bytes.length ? bytes.subarray(at) : undefined;
  }
}

/** Cuts one call's bytes into messages. */
export class MessageReader {
  /** A flag for compression, and the length. */
  static readonly HEADER_BYTES = 5;
  #partial: Buffer[] | undefined;
  /** How many more bytes the unfinished message, or its header, needs. */
  #lacking = 0;
  #isStopped = false;

  constructor(private readonly listener: { onMessage(bytes: Buffer, start: number, end: number): void }) {}

  get isAtBoundary(): boolean {
    return this.#partial === undefined;
  }

  stop(): void {
    this.#isStopped = true;
  }

  push(bytes: Buffer, from: number, to: number): void {
    if (!this.#partial) return this.#cut(bytes, from, to);
    this.#partial.push(bytes.subarray(from, to));
    if ((this.#lacking -= to - from) > 0) return;
    const joined = Buffer.concat(this.#partial);
    this.#partial = undefined;
    this.#cut(joined, 0, joined.length);
  }

  #cut(bytes: Buffer, from: number, to: number): void {
    for (let at = from, end; at < to && !this.#isStopped; at = end) {
      end = at + MessageReader.HEADER_BYTES;
      if (end <= to) end += bytes.readUInt32BE(at + 1);
      if (bytes[at] !== 0 || end - at > LARGEST_MESSAGE_BYTES)
        throw new RangeError('a message is compressed or too long');
      if (end > to) {
        [this.#partial, this.#lacking] = [[bytes.subarray(at, to)], end - to];
        return;
      }
      this.listener.onMessage(bytes, at + MessageReader.HEADER_BYTES, end);
    }
  }
}
