// An event as `tail` prints it. Chosen fields only: chunks, content and extended attributes can hold keys.
import type { TailEvent } from '../../jobs/results.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import type { FuseAttributes } from '../../seaweed/generated/filer.js';
import { isDeleteMarker } from '../../seaweed/object-versions.js';
import { formatTime, NS_PER_SECOND } from '../../support/time.js';
import { jsonLine, jsonText } from './escape.js';
import { formatBytes } from './format.js';
import { describeAction, describePath, versionKeys } from './path-text.js';

export function eventAsText({ timeNs, action, path, from, entry }: TailEvent): string {
  const subject = { path, isDirectory: entry.isDirectory, from, isMarker: isDeleteMarker(entry) };
  const details = entry.isDirectory || subject.isMarker ? [] : [formatBytes(sizeOf(entry))];
  return `${formatTime(timeNs)} ${describeAction(action, subject)} ${describePath(subject, details)}`;
}

/** Written out, because `JSON.stringify` would take a quarter of the command's time. */
export function eventAsJson({ timeNs, action, path, from, entry }: TailEvent): string {
  const { isDirectory, attributes, chunks } = entry;
  let line = `{"type":"event","position":"${timeNs}","action":"${action}","path":${jsonText(path)}`;
  if (from !== undefined) line += `,"from":${jsonText(from)}`;
  line += `,"isDirectory":${isDirectory},"size":${isDirectory ? 0 : sizeOf(entry)},"chunks":${chunks.length}`;
  if (attributes) line += attributesAsJson(attributes);
  const version = versionKeys({ path, isDirectory, isMarker: isDeleteMarker(entry) });
  return version ? `${line},${jsonLine(version).slice(1)}` : `${line}}`;
}

function attributesAsJson({ mtime, mtimeNs, fileMode, mime, symlinkTarget }: FuseAttributes): string {
  let keys = `,"mtime":"${BigInt(mtime) * NS_PER_SECOND + BigInt(mtimeNs)}","mode":${fileMode}`;
  if (mime !== '') keys += `,"mime":${jsonText(mime)}`;
  if (symlinkTarget !== '') keys += `,"symlinkTarget":${jsonText(symlinkTarget)}`;
  return keys;
}
