import { createReadStream } from 'node:fs';
import { basename } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { extract } from 'tar-stream';
import { nameOf, readError, STANDARD_INPUT, textOf } from '../../../files/text.js';
import { messageOf, UserError } from '../../../model/user-error.js';

export const TABLE_NAME = /^[^.].*\.[ct]sv(\.gz)?$/i;
export const ARCHIVE_NAME = /^[^.].*\.(tar|tar\.gz|tgz)$/i;
/** Well within the longest string that Node.js allows. */
const MAX_BYTES = 500 * 2 ** 20;
const TAR_MAGIC = { text: 'ustar', start: 257, end: 262 };

export interface TraceFile {
  /** As messages name it. */
  file: string;
  /** Its own name, and then that of its archive. */
  names: string[];
  text: string;
}

type Chunks = AsyncIterable<Buffer>;

/** The first bytes of a stream, and the stream with those put back. A pipe cannot be read twice. */
async function peek(source: Chunks, length: number): Promise<[Buffer, Chunks]> {
  const iterator = source[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < length) {
    const next = await iterator.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* whole(): Chunks {
    yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [head, whole()];
}

async function collect(chunks: Chunks, file: string): Promise<string> {
  const kept: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > MAX_BYTES) throw new UserError(`${file} holds more than 500Mi; use a part of it`);
    kept.push(chunk);
  }
  return textOf(Buffer.concat(kept), file);
}

/** A failed pipeline destroys its last stream, whose reader then gets the error. */
const leaveToReader = (): void => undefined;

async function readMembers(chunks: Chunks, archive: string, wanted: (name: string) => boolean): Promise<TraceFile[]> {
  const members = extract();
  pipeline(Readable.from(chunks), members as unknown as NodeJS.WritableStream, leaveToReader);
  const files: TraceFile[] = [];
  for await (const member of members) {
    const name = basename(member.header.name);
    // macOS adds a ._ file beside each member, which TABLE_NAME leaves out.
    if (member.header.type === 'file' && TABLE_NAME.test(name) && wanted(name)) {
      const file = `${archive}(${member.header.name})`;
      files.push({ file, names: [name, basename(archive)], text: await collect(member as Chunks, file) });
    } else {
      member.resume();
    }
  }
  if (files.length === 0) throw new UserError(`${archive} holds no .csv file of a trace; name the trace's files`);
  return files;
}

/** A file's text, or that of the wanted tables in it if it is a tar archive. Either may be gzipped. */
export async function readTraceFiles(path: string, wanted: (name: string) => boolean): Promise<TraceFile[]> {
  const file = nameOf(path);
  const source = path === STANDARD_INPUT ? process.stdin : createReadStream(path);
  try {
    const [magic, raw] = await peek(source, 2);
    const zipped = magic[0] === 0x1f && magic[1] === 0x8b;
    const unzipped = zipped ? pipeline(Readable.from(raw), createGunzip(), leaveToReader) : raw;
    const [head, chunks] = await peek(unzipped, TAR_MAGIC.end);
    if (head.toString('latin1', TAR_MAGIC.start, TAR_MAGIC.end) === TAR_MAGIC.text) {
      return await readMembers(chunks, file, wanted);
    }
    if (!zipped && ARCHIVE_NAME.test(basename(path))) {
      throw new UserError(
        `${file} is not a tar archive; download the file itself, not its web page or a pointer to it`,
      );
    }
    return [{ file, names: [basename(file)], text: await collect(chunks, file) }];
  } catch (error) {
    if (error instanceof UserError) throw error;
    const { syscall, code } = error as NodeJS.ErrnoException;
    if (syscall !== undefined) throw readError(path, error);
    const kind = code?.startsWith('Z_') ? 'gzip file' : 'tar archive';
    throw new UserError(`${file} is a damaged ${kind} (${messageOf(error)}); copy or download it again`);
  } finally {
    source.destroy();
  }
}
