/*
 * Loads an export. The kernel reads the plain entries. The few lines that retire ids, with `deletes`
 * or `count`, are read here, since each is a step of its own in the log.
 */
import { errorOf } from '../jobs/jobs.js';
import { KIB } from '../allocators/primitives/heap.js';
import { importConflict } from '../table/staging.js';
import { CHARSET_REMEDY } from '../wire/text/encoding.js';
import { countLineEnds } from '../wire/text/line-ends.js';
import { type LineBlock, readLines } from '../wire/text/lines.js';
import { CR, LF } from '../wire/bytes.js';
import { InterndError } from '../wire/errors.js';
import { type Limits, onLine } from '../wire/limits.js';
import { MAX_ID, MAX_LINE_DELETES } from '../wire/wire.js';
import { stage } from './batches.js';
import { pin } from './export.js';
import type { Namespace } from './namespace.js';
import type { Registry, Target } from './registry.js';
import type { Stamp } from './requests.js';

const IMPORT_BLOCK_BYTES = 256 * KIB;

/** More deletes than this are made without waiting for the next entry, to bound their memory. */
const MAX_HELD_DELETES = 5 * MAX_LINE_DELETES;

/** A byte takes at most six characters in JSON, as \u0001 does. */
const MAX_ESCAPE_BYTES = 6;
const ENTRY_OVERHEAD_BYTES = KIB + MAX_LINE_DELETES * `${MAX_ID}, `.length;

/** Inside a string these quotes would have backslashes. */
const RETIRING_FIELD = /"(?:count|deletes)"\s*:/g;

function isId(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= 0 && (value as number) <= MAX_ID;
}

function malformed(problem: string): InterndError {
  return new InterndError('INVALID_REQUEST', problem, 0);
}

function parseLine(line: Buffer): Record<string, unknown> {
  try {
    return { ...(JSON.parse(line.toString()) as object) };
  } catch {
    throw malformed('The line is not JSON.');
  }
}

/** Some plain entries, or one line that retires ids. */
type Part = LineBlock & { readonly retires: boolean };

/** The first line of a part that is not blank, if there is one. */
function firstLineOf(part: Part): Part | undefined {
  const [, blank, line] = /^(\s*)([^\r\n]*)/.exec(part.text.toString()) ?? [];
  const firstLine = part.firstLine + countLineEnds(Buffer.from(blank));
  return line ? { ...part, text: Buffer.from(line), firstLine } : undefined;
}

/** The block's lines, with each that retires ids apart from those around it. */
function* parts({ text, firstLine }: LineBlock): Generator<Part> {
  const { length } = text;
  let done = 0;
  let line = firstLine;
  function* upTo(end: number, retires: boolean): ReturnType<typeof parts> {
    // A copy, since a worker is handed a part's whole buffer.
    const part = end - done === length ? text : Buffer.from(text.subarray(done, end));
    const lines = end < length ? countLineEnds(part) : 0;
    done = end;
    if (part.length > 0) yield { text: part, firstLine: line, retires };
    line += lines;
  }
  const mayRetire = text.includes('"count"') || text.includes('"deletes"');
  for (const { index } of mayRetire ? text.toString('latin1').matchAll(RETIRING_FIELD) : []) {
    if (index < done) continue;
    let [start, end] = [index, index];
    while (start > done && text[start - 1] !== LF && text[start - 1] !== CR) start--;
    while (end < text.length && text[end] !== LF && text[end] !== CR) end++;
    yield* upTo(start, false);
    yield* upTo(
      Math.min(text.length, end + (text[end] === CR && text[end + 1] === LF ? 2 : 1)),
      true,
    );
  }
  yield* upTo(length, false);
}

class Import {
  imported = 0;
  /**
   * The lines of the entries whose ids are deleted here. When an import is run again, a later line
   * deletes them too; until it has, nothing is added.
   */
  private readonly overtaken = new Map<number, number>();
  /** The `deletes` that have been read since the last entry, and are not yet made. */
  private readonly heldDeletes: number[] = [];

  async take(namespace: Namespace, part: Part): Promise<void> {
    const entries = part.retires ? this.holdDeletes(namespace, part) : part;
    const first = this.heldDeletes.length > 0 ? firstLineOf(entries) : undefined;
    if (first) await this.checkContinues(namespace, first);
    if (first || this.heldDeletes.length > MAX_HELD_DELETES) await this.makeDeletes(namespace);
    await this.add(namespace, entries);
  }

  async finish(namespace: Namespace): Promise<void> {
    await this.makeDeletes(namespace);
    this.checkOvertaken();
  }

  private checkOvertaken(): void {
    for (const [id, line] of this.overtaken) {
      throw onLine(
        importConflict(`Id ${id} has been deleted here, and is never given again.`, 0),
        line,
      );
    }
  }

  private async addEntries(namespace: Namespace, { text, firstLine }: LineBlock): Promise<void> {
    const staged = await stage(namespace, {
      kind: 'import',
      body: text,
      firstLine,
      mayAdd: this.overtaken.size === 0,
    });
    this.imported += staged.created;
    for (const { id, index } of staged.overtaken ?? []) this.overtaken.set(id, firstLine + index);
    if (!staged.failure) return;
    this.checkOvertaken();
    throw errorOf(staged.failure);
  }

  /** Keeps the line's `deletes` for later, and returns the rest of the line. */
  private holdDeletes(namespace: Namespace, { text, firstLine }: LineBlock): Part {
    try {
      const { deletes: ids = [], ...rest } = parseLine(text);
      if (!Array.isArray(ids) || !ids.every(isId))
        throw malformed('"deletes" must be an array of ids.');
      const nextId = namespace.info.strings;
      const unknown = ids.find((id) => id >= nextId);
      if (unknown !== undefined)
        throw importConflict(`Id ${unknown} can't be deleted: the next id here is ${nextId}.`, 0);
      for (const id of ids) {
        this.heldDeletes.push(id);
        this.overtaken.delete(id);
      }
      const entry = Object.keys(rest).length > 0 ? JSON.stringify(rest) : '';
      return { text: Buffer.from(entry), firstLine, retires: 'count' in rest };
    } catch (error) {
      throw onLine(error, firstLine);
    }
  }

  /**
   * Deletes name only ids, so they would take the wrong strings from a namespace that the file is
   * not a continuation of. The entry after them shows that, by a gap or a clash, so it is tried
   * first. An entry with the next id is not: it may bring back a string that they delete.
   */
  private async checkContinues(namespace: Namespace, entry: Part): Promise<void> {
    const id = Number(/"id"\s*:\s*(\d+)/.exec(entry.text.toString())?.[1]);
    if (id >= 0 && id !== namespace.info.strings && !this.heldDeletes.includes(id))
      await this.add(namespace, entry);
  }

  private async makeDeletes(namespace: Namespace): Promise<void> {
    if (this.heldDeletes.length === 0) return;
    await namespace.serving.deleter.deleteIds(this.heldDeletes.splice(0));
    await namespace.journal.announceDeletions();
  }

  private async add(namespace: Namespace, part: Part): Promise<void> {
    if (part.text.length === 0) return;
    if (!part.retires) return this.addEntries(namespace, part);
    const { count, ...rest } = parseLine(part.text);
    await this.skip(namespace, rest, count).catch((error: unknown) => {
      throw onLine(error, part.firstLine);
    });
  }

  private async skip(
    namespace: Namespace,
    { id, string, ...rest }: Record<string, unknown>,
    count: unknown,
  ): Promise<void> {
    if (
      !isId(id) ||
      string !== null ||
      !Number.isSafeInteger(count) ||
      (count as number) < 1 ||
      Object.keys(rest).length > 0
    ) {
      throw malformed(
        'A run of retired ids is written like {"id": 5, "string": null, "count": 10}.',
      );
    }
    const endId = id + (count as number);
    let added = 0;
    await namespace.serving.deleter.skip((table) => {
      if (id > table.durable)
        throw importConflict(`Id ${id} leaves a gap: the next id here is ${table.durable}.`, 0);
      const givenEnd = Math.min(endId, table.durable);
      const live = table.nextLiveId(id, givenEnd);
      if (live < givenEnd)
        throw importConflict(
          `Id ${live} is retired in the export, and still stands for a string here.`,
          0,
        );
      return (added = this.overtaken.size > 0 ? 0 : endId - givenEnd);
    });
    this.imported += added;
  }
}

export async function runImport(
  registry: Registry,
  target: Target,
  source: AsyncIterable<Uint8Array>,
  encoding: string | undefined,
  { maxStringBytes }: Limits,
): Promise<Stamp & { imported: number }> {
  const pinned = await pin(registry, target);
  const running = new Import();
  const blocks = readLines(source, {
    encoding,
    remedy: CHARSET_REMEDY,
    minBytes: IMPORT_BLOCK_BYTES,
    maxLineBytes: MAX_ESCAPE_BYTES * maxStringBytes + ENTRY_OVERHEAD_BYTES,
    tooLong: `is too long for a string of ${maxStringBytes} bytes. Send one entry on each line.`,
  });
  for await (const block of blocks) {
    await registry.use(pinned, async (namespace) => {
      for (const part of parts(block)) await running.take(namespace, part);
    });
  }
  return registry.use(pinned, async (namespace) => {
    await running.finish(namespace);
    return { ...namespace.stamp, imported: running.imported };
  });
}
