/*
 * `export --follow`: the feed of changes, written as the lines of an export.
 *
 * It keeps no cursor between runs. A run that goes on from an earlier one reads the feed from the
 * beginning, and leaves out what the output has already, so the output is the only state.
 */
import { appendFileSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { KIB } from '../../allocators/primitives/heap.js';
import { pagesOfChanges } from '../../client/interner/changes.js';
import type { Session } from '../../client/interner/session.js';
import { IdSet } from '../../store/id-set.js';
import { LF } from '../../wire/bytes.js';
import { messageOf } from '../../wire/errors.js';
import { MAX_LINE_DELETES, type WireEntry } from '../../wire/wire.js';
import { openToAppend } from '../output.js';
import { stopSignal } from '../signals.js';
import { warn, writeOut } from '../terminal.js';
import { checkEarlierExport, type EarlierExport } from './earlier-export.js';
import { readExport } from './increments.js';

const PAGE_SIZE = 10_000;
const BLOCK_BYTES = 64 * KIB;
const LINE_STARTS = ['{"id":', '{"deletes":'];

/** Turns the changes, from the feed's beginning, into the lines that the output still lacks. */
class ChangeLines {
  /** The feed has shown the ids below this one. */
  private seenId = 0;
  private deletes: number[] = [];

  constructor(private readonly earlier: EarlierExport) {}

  *of(changes: readonly WireEntry[]): Generator<string> {
    const { nextId, deleted } = this.earlier;
    for (const change of changes) {
      const { id, string, count } = change;
      const endId = id + (count ?? 1);
      // The feed first shows an id as an export does, so a run there is of skipped ids.
      const isFirst = id >= this.seenId;
      const isSkip = isFirst && count !== undefined;
      this.seenId = Math.max(this.seenId, endId);
      if (isFirst && endId > nextId) {
        if (string === null && !isSkip) deleted.add(id);
        yield* this.heldDeletes();
        const entry = id < nextId ? { id: nextId, string, count: endId - nextId } : change;
        yield `${JSON.stringify(entry)}\n`;
      } else if (string === null && !isSkip) {
        yield* this.delete(id, endId);
      }
    }
    yield* this.heldDeletes();
  }

  private *delete(firstId: number, endId: number): Generator<string> {
    const { deleted } = this.earlier;
    for (let id = firstId; id < endId; id++) {
      if (deleted.has(id)) continue;
      deleted.add(id);
      if (this.deletes.push(id) === MAX_LINE_DELETES) yield* this.heldDeletes();
    }
  }

  private *heldDeletes(): Generator<string> {
    if (this.deletes.length > 0) yield `${JSON.stringify({ deletes: this.deletes })}\n`;
    this.deletes = [];
  }
}

/** Runs until a signal comes. Each write is of whole lines. */
async function follow(
  session: Session,
  earlier: EarlierExport,
  write: (text: string) => void | Promise<void>,
): Promise<void> {
  const stop = new AbortController();
  void stopSignal().then(() => stop.abort());
  const lines = new ChangeLines(earlier);
  const options = { follow: true, pageSize: PAGE_SIZE, signal: stop.signal };
  // One session throughout, so that the feed is of the history that the file was checked against.
  for await (const { changes } of pagesOfChanges(() => session, options)) {
    let text = '';
    for (const line of lines.of(changes)) {
      if ((text += line).length < BLOCK_BYTES) continue;
      await write(text);
      text = '';
    }
    if (text !== '') await write(text);
  }
}

/** As `--from` does, it starts with the deletes of the ids before `firstId`. */
export function followToOutput(session: Session, firstId: number): Promise<void> {
  return follow(session, { nextId: firstId, deleted: new IdSet() }, writeOut);
}

/** The size of the file up to its last line end. */
async function wholeLinesBytes(file: FileHandle, sizeBytes: number): Promise<number> {
  const buffer = Buffer.alloc(BLOCK_BYTES);
  for (let end = sizeBytes; end > 0; end -= BLOCK_BYTES) {
    const start = Math.max(0, end - BLOCK_BYTES);
    const { bytesRead } = await file.read(buffer, 0, end - start, start);
    const at = buffer.subarray(0, bytesRead).lastIndexOf(LF);
    if (at >= 0) return start + at + 1;
  }
  return 0;
}

async function startsLikeLine(file: FileHandle, position: number): Promise<boolean> {
  const { buffer, bytesRead } = await file.read({ position });
  const text = buffer.toString('latin1', 0, bytesRead);
  return LINE_STARTS.some((start) => start.startsWith(text.slice(0, start.length)));
}

/** Checks the file against the namespace, and then removes a last line that a kill has cut short. */
async function resume(path: string, file: FileHandle, session: Session): Promise<EarlierExport> {
  const { size } = await file.stat();
  const wholeBytes = await wholeLinesBytes(file, size);
  if (!(await startsLikeLine(file, wholeBytes)))
    throw new Error(`${path} can't be added to: it does not end with a line of an export.`);
  async function* chunks(): AsyncGenerator<Uint8Array> {
    if (wholeBytes === 0) return;
    const stream = file.createReadStream({ start: 0, end: wholeBytes - 1, autoClose: false });
    // Destroying the stream would close the file.
    yield* stream.iterator({ destroyOnReturn: false });
  }
  const earlier = await checkEarlierExport(path, readExport(chunks(), 'utf-8'), session);
  if (wholeBytes < size) {
    await file.truncate(wholeBytes);
    warn(`The last line of ${path} was cut short, and is written again.`);
  }
  return earlier;
}

/** What has been added stays, however the command ends. */
export async function followToFile(session: Session, path: string): Promise<void> {
  const file = await openToAppend(path);
  try {
    await follow(session, await resume(path, file, session), (text) => {
      // The write is synchronous, so that a second signal can't cut a line short.
      try {
        appendFileSync(file.fd, text);
      } catch (error) {
        throw new Error(`${path} can't be written (${messageOf(error)}).`, { cause: error });
      }
    });
    await file.sync();
  } finally {
    await file.close();
  }
}
