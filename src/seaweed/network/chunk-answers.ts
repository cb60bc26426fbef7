// Any proxy can answer a request for a chunk. These functions tell SeaweedFS's own answers from a proxy's.
import type { DownloadHead } from '../transport.js';
import type { HttpAnswer } from './http-answers.js';

/** A proxy that compresses an answer may mark its ETag as weak, or add the coding's name. */
const CHECKSUM = /^(?:W\/)?"?([\da-f]{8})(?:-gzip)?"?$/;

/** The CRC32C that the ETag gives, or ''. */
export function checksumOf({ etag }: HttpAnswer): string {
  return CHECKSUM.exec(etag)?.[1] ?? '';
}

export function headOf(answer: HttpAnswer): DownloadHead {
  const [gzipped, checksum] = [answer.contentEncoding === 'gzip', checksumOf(answer)];
  if (answer.status !== 206) return { offset: 0, gzipped, checksum };
  const [, offset = 0, total] = /(\d+)-\d+\/(\d+)?/.exec(answer.header('content-range')) ?? [];
  return { offset: Number(offset), gzipped, checksum, storedBytes: total === undefined ? undefined : Number(total) };
}

export function namesVolumeServer(answer: HttpAnswer): boolean {
  return answer.header('server').includes('SeaweedFS Volume');
}

/** nginx puts its own name into `Server`, but passes on the id that SeaweedFS gives each request. */
export function isFromSeaweed(answer: HttpAnswer): boolean {
  return answer.header('server').includes('SeaweedFS') || answer.header('x-amz-request-id') !== '';
}

/** A filer names itself only where it does not pass on a volume server's answer. */
export function isFromVolumeServer(answer: HttpAnswer): boolean {
  return namesVolumeServer(answer) || (isFromSeaweed(answer) && !answer.header('server').includes('SeaweedFS'));
}

export function saysGone(answer: HttpAnswer): boolean {
  return answer.status === 404 && answer.text === '' && isFromVolumeServer(answer);
}

/** A volume server echoes this parameter in a header, which exposes a cache that ignores the query. */
export function echoQueryOf(fileId: string): string {
  return `response-content-language=${echoOf(fileId)}`;
}

export function isForOtherChunk(answer: HttpAnswer, fileId: string): boolean {
  const echo = answer.header('content-language');
  return echo.startsWith('chunk-') && echo !== echoOf(fileId);
}

function echoOf(fileId: string): string {
  return `chunk-${fileId.replace(',', '-')}`;
}
