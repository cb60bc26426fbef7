// Reads the fields of an entry that `tail` prints, far faster than decoding it. None of them can contain a key.
import { Entry } from '../seaweed/generated/filer.js';
import { DELETE_MARKER, isDeleteMarker } from '../seaweed/object-versions.js';
import { aim, NO_BYTES, skipDelimited, readerOf, readNumber, readSmall, skipField } from '../seaweed/wire.js';
import { RecentText } from './recent-text.js';

export interface EntryOutline {
  isDirectory: boolean;
  /** As `sizeOf` gives it. */
  size: number;
  chunks: number;
  isMarker: boolean;
  /** If false, the fields below are zero or empty. */
  hasAttributes: boolean;
  mtime: number;
  mtimeNs: number;
  fileMode: number;
  mime: string;
  symlinkTarget: string;
}

// Tags: the field's number times eight, plus its wire type.
const ENTRY = { isDirectory: 16, chunk: 26, attributes: 34, extended: 42, content: 74 } as const;
const ATTRIBUTES = { fileSize: 8, mtime: 16, fileMode: 24, mime: 58, symlinkTarget: 106, mtimeNs: 152 } as const;
const CHUNK = { offset: 16, size: 24 } as const;
const PAIR_KEY = 10;

const [reader, part] = [readerOf(NO_BYTES), readerOf(NO_BYTES)];
const mimes = new RecentText();

export function outlineOf(bytes: Uint8Array, start = 0, end = bytes.length): EntryOutline {
  const outline: EntryOutline = {
    isDirectory: false,
    size: 0,
    chunks: 0,
    isMarker: false,
    hasAttributes: false,
    mtime: 0,
    mtimeNs: 0,
    fileMode: 0,
    mime: '',
    symlinkTarget: '',
  };
  for (aim(reader, bytes, start, end); reader.pos < reader.len;) {
    const tag = readSmall(reader);
    if ((tag & 7) === 2) aim(part, bytes, skipDelimited(reader), reader.pos);
    else if (tag === ENTRY.isDirectory) outline.isDirectory = reader.bool();
    else skipField(reader, tag);

    if (tag === ENTRY.chunk) addChunk(outline);
    else if (tag === ENTRY.attributes) addAttributes(outline);
    else if (tag === ENTRY.content) outline.size = Math.max(outline.size, part.len - part.pos);
    else if (tag === ENTRY.extended && mayBeMarker())
      outline.isMarker = isDeleteMarker(Entry.decode(bytes.subarray(start, end)));
  }
  return outline;
}

function addChunk(outline: EntryOutline): void {
  let end = 0;
  while (part.pos < part.len) {
    const tag = readSmall(part);
    if (tag === CHUNK.offset || tag === CHUNK.size) end += readNumber(part);
    else skipField(part, tag);
  }
  outline.chunks++;
  outline.size = Math.max(outline.size, end);
}

function addAttributes(outline: EntryOutline): void {
  outline.hasAttributes = true;
  while (part.pos < part.len) {
    const tag = readSmall(part);
    if (tag === ATTRIBUTES.fileSize) outline.size = Math.max(outline.size, readNumber(part));
    else if (tag === ATTRIBUTES.mtime) outline.mtime = readNumber(part);
    else if (tag === ATTRIBUTES.mtimeNs) outline.mtimeNs = part.int32();
    else if (tag === ATTRIBUTES.fileMode) outline.fileMode = part.uint32();
    else if (tag === ATTRIBUTES.mime) outline.mime = mimes.read(part);
    else if (tag === ATTRIBUTES.symlinkTarget) outline.symlinkTarget = part.string();
    else skipField(part, tag);
  }
}

/** A cheap test on the length of an extended attribute's name, which spares most entries a full decode. */
function mayBeMarker(): boolean {
  return part.pos < part.len && (readSmall(part) !== PAIR_KEY || readSmall(part) === DELETE_MARKER.length);
}
